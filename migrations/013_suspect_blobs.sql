-- A reader found one of the blob's objects missing or damaged. The next deploy that has the blob checks it.
alter table blobs add column suspect boolean not null default false;
create index on blobs (hash) where suspect;
