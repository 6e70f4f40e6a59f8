-- Equal for deploys with the same files and settings. Null until something first asks for it.
alter table deploys add column fingerprint text;
