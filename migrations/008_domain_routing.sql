alter table domains
  -- Where a custom domain's DNS led at its last check. Null before the first.
  add column routing text check (routing in ('ok', 'missing', 'elsewhere', 'unanswered')),
  add column routing_warning text,
  -- True if `check_error` is about the resolver, and not about the TXT record.
  add column check_unanswered boolean not null default false;
update domains set check_unanswered = true where check_error like 'DNS gave no answer %';
