-- The bytes of a deploy's paths, types, rules and warnings, which count against its owner's limit.
alter table deploys add column metadata_bytes bigint not null default 0;

update deploys set metadata_bytes = octet_length(rules::text) + octet_length(warnings::text) + (
  select coalesce(sum(octet_length(path) + octet_length(type)), 0) from deploy_files where deploy = deploys.seq
);
