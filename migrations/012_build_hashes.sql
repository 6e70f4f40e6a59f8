-- Whether the file's name holds a build hash. Null in older deploys, which are judged when they are loaded.
alter table deploy_files add hashed boolean;
-- Whether another deploy of the site has had other content under this name, which proves it to be no build hash.
alter table deploy_files add reused boolean not null default false;
