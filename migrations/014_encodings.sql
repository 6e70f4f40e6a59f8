-- What the blob's first bytes tell of it. Null in older blobs, which are read when a deploy needs to know.
alter table blobs add signature text;
-- Set if the build compressed the file, which is then sent with this Content-Encoding.
alter table deploy_files add encoding text;
