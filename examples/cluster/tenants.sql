CREATE TABLE example_tenants (
  name text PRIMARY KEY,
  syncs bigint NOT NULL DEFAULT 0,
  token bigint NOT NULL DEFAULT 0
);

CREATE FUNCTION example_tenants_changed() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NOTIFY example_tenants;
  RETURN NULL;
END $$;

CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE OF name OR TRUNCATE ON example_tenants
  FOR EACH STATEMENT EXECUTE FUNCTION example_tenants_changed();

INSERT INTO example_tenants (name) VALUES ('acme'), ('globex'), ('hooli'), ('initech'), ('umbrella'), ('wonka');
