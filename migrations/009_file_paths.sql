-- An edge looks up one file of a replaced deploy, and lists a deploy's files in order.
create index on deploy_files (deploy, path);
drop index deploy_files_deploy_idx;
