-- A store of format 1, with three commits of which the last is unconfirmed.
CREATE SCHEMA flowconf;
CREATE TABLE flowconf.entry (
    part text NOT NULL,
    digest bytea NOT NULL,
    place text NOT NULL,
    key text NOT NULL,
    value text,
    checksum bigint NOT NULL,
    number bigint NOT NULL
);
CREATE TABLE flowconf.head (
    format integer NOT NULL,
    epoch text NOT NULL,
    stamp text NOT NULL,
    number bigint NOT NULL
);
CREATE TABLE flowconf.history (
    number bigint NOT NULL,
    "time" timestamp with time zone NOT NULL,
    author text,
    comment text NOT NULL,
    size bigint NOT NULL
);
CREATE TABLE flowconf.node (
    id text NOT NULL,
    address text,
    host_key text,
    admin_key bytea,
    last_stamp text
);
CREATE TABLE flowconf.part (
    name text NOT NULL,
    schema_id text NOT NULL,
    pending bytea
);
CREATE TABLE flowconf.undo (
    number bigint NOT NULL,
    part text NOT NULL,
    text bytea NOT NULL
);
INSERT INTO flowconf.entry VALUES ('shared', '\x1b6d5364899a281b16d2b7074669ead518bac7ddf21785266e82443314605505', '[]', 'null', '{"flowconf-flowspec:flowspec":{},"ietf-system:system":{"authentication":{}},"ietf-netconf-acm:nacm":{"rule-list":{"$ordered":[["second-by-name",{"name":"second-by-name","group":["*"],"rule":{"$ordered":[["write",{"name":"write","access-operations":{"$bits":["create","update"]},"action":"permit"}]]}}],["first-by-name",{"name":"first-by-name"}]]}}}', 2094560797, 1);
INSERT INTO flowconf.entry VALUES ('shared', '\x67fe01ada71ceaf8ebaa2ac38c036e6c8f7e1426ddf244226a5e17be75a21f6b', '["flowconf-flowspec:flowspec","rule"]', '"ntp"', '{"name":"ntp","description":"Überlast, \"quoted\"","order":100,"expires-at":"2099-01-01T00:00:00+00:00","match":{"ipv4":{"destination-prefix":"203.0.113.7/32","protocol":["udp"],"source-port":["123"],"packet-length":["468-1500"]}},"actions":{"rate-limit":{"packets-per-second":1000}}}', 3337750726, 1);
INSERT INTO flowconf.entry VALUES ('shared', '\xcea88d7cedbb1e0a82b5684e01fa284b8e1d5ff5662dfe838029f077b8bbec1e', '["flowconf-flowspec:flowspec","rule"]', '"syn"', '{"name":"syn","match":{"ipv6":{"destination-prefix":"2001:db8::/48","protocol":["tcp"],"tcp-flags":["syn&!ack"]}},"actions":{"discard":true},"advertise-to":{"neighbor":["127.0.0.9"]}}', 1271052119, 1);
INSERT INTO flowconf.entry VALUES ('shared', '\x670cf91f9944be3e097c242b33d3f5db7f8d8ac0a8516a3215d317de379b491b', '["ietf-system:system","authentication","user"]', '"oncall"', '{"name":"oncall","password":"$6$fixture$H6SVgvTuQfHrt/oAbjDhSbdDfw1luOveR6cvzP0n8qjoH9dbqYnjJkhD5oIYzg9OjeePcag.zFMwotNG9uov5."}', 2481715814, 1);
INSERT INTO flowconf.entry VALUES ('shared', '\xeb58324d5ab3f79649b0bca67dbb36f1de665005ea3794403f52666bbb942d3c', '["ietf-system:system","authentication",["user","oncall"],"authorized-key"]', '"laptop"', '{"name":"laptop","algorithm":"ssh-ed25519","key-data":{"$binary":"AAAAC3NzaC1lZDI1NTE5AAAAIIUKoHkChT1YxVCElBp/WBxqVDfYA9P0ofYf6Cs2mfCT"}}', 2565463003, 1);
INSERT INTO flowconf.entry VALUES ('one', '\x25bb24b6eab9778214dff5d9e68e5092929b2203f273f4bbe820c59314309a8e', '["flowconf-bgp:bgp","neighbor"]', '"127.0.0.9"', '{"address":"127.0.0.9","peer-as":64500,"passive":true,"family":["flowconf-bgp:ipv4-flowspec","flowconf-bgp:ipv6-fsv2"]}', 3409050594, 1);
INSERT INTO flowconf.entry VALUES ('shared', '\x72677f906ab2c8364fdd4274a8f25800ccfe644d7bafcdfdf01eeb51b92fe708', '["flowconf-flowspec:flowspec","rule"]', '"gone"', NULL, 1463157707, 2);
INSERT INTO flowconf.entry VALUES ('shared', '\xe4f6628dcdc8ba05e97683da4baa0e7711ef15d8db90ac1c8c4709447254be9b', '["ietf-system:system","authentication","user"]', '"left"', NULL, 3040622324, 2);
INSERT INTO flowconf.entry VALUES ('shared', '\xcb4272023f6c103855cce15fc6533593ce1b84f9089aed52bbcfad9c9127feae', '["flowconf-flowspec:flowspec","rule"]', '"trial"', '{"name":"trial","match":{"ipv4":{"destination-prefix":"192.0.2.9/32"}},"actions":{"discard":true}}', 225183413, 3);
INSERT INTO flowconf.entry VALUES ('one', '\x1b6d5364899a281b16d2b7074669ead518bac7ddf21785266e82443314605505', '[]', 'null', '{"flowconf-bgp:bgp":{"as":64500,"router-id":"192.0.2.2"}}', 1141712083, 3);
INSERT INTO flowconf.head VALUES (1, '4dd53b0f8be3da18', '31683c50401b5e05', 3);
INSERT INTO flowconf.history VALUES (1, '2026-12-21 16:16:18.826404+00', NULL, 'Initial configuration', 199);
INSERT INTO flowconf.history VALUES (2, '2026-12-21 16:16:18.931366+00', 'admin', 'Tidy up', 178);
INSERT INTO flowconf.history VALUES (3, '2026-12-21 16:16:18.954791+00', 'admin', '', 116);
INSERT INTO flowconf.node VALUES ('one', '127.0.0.1:45337', 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIM2fjqPrIXFI6rMusmovYI+hCG9vB6TFQomdVX2qdOxx', '\x0000000b7373682d6564323535313900000020e61e040ff38659361fd4b0504add3e46e039039f2f53021cdd92ef26a14e4fe5', '31683c50401b5e05');
INSERT INTO flowconf.part VALUES ('shared', '054607af686e805f', '\x78018b564acbc92f4fcecf4bd305318a0b5293ad600c251da5a2d29c54a5584ea592a2ccc41c254e0092b11022');
INSERT INTO flowconf.part VALUES ('one', '054607af686e805f', '\x78018b8ee5cc2bcdc9e1ac564acbc92f4fcecf4bd34d4a2fb0026225ab6aa5c462252b33135303031da5a2fcd292d422ddcc14252b25434b233d033d233d43a5da5a00b7e313be');
INSERT INTO flowconf.undo VALUES (1, 'shared', '\x78019d8fc10e02210c44cff8193d2f3fb0bfb2d903c1a2c4da12283168fc777717bd134f9d346f3233cb6ab81299d7fbb440207978e160775112faf92760825c09613570114630a3346b1a874be3038ea8c1965614ef733f5bbeab7a45d6e89d46e1ed510be6bd1061d03f6cc2de118d1b971e38c1d7b8f64a92e313cff686ede8e292cab6f8038f457616');
INSERT INTO flowconf.undo VALUES (1, 'one', '\x78018b8ee5cc2bcdc9e1acaee58a564acbc92f4fcecf4bd34d4a2fb00262251da5bcd4ccf48ca4fc22a5584e254323733d0320b454e20400ff15108c');
INSERT INTO flowconf.undo VALUES (2, 'shared', '\x78014d8ecd6ac3301084cfc9630c3dda4eebf4d0e855420e425ec5025932da557e307af75a0e819c6666991dbe33ac8f7713836dabe1998c7a1b3448d9132e3b5c6320ec16043d11d42b3698b498116a819b6fbf55076271418b8ba19d1359f758cb3fa7befbeefaeeef70ec514a036d6a81b707c746a7014a52a652f6673812dbf2938526f59215436719298833dbf47ac84ca97279b2f2c1b5c506b366bec73abbe06b74c340012a64ef4bf9072791513c');
INSERT INTO flowconf.undo VALUES (3, 'shared', '\x78018b564acbc92f4fcecf4bd305318a0b5293ad600c251da5a2d29c54a5584ea592a2ccc41c254e0092b11022');
INSERT INTO flowconf.undo VALUES (3, 'one', '\x78018b8ee5cc2bcdc9e1ac564acbc92f4fcecf4bd34d4a2fb0026225ab6aa5c462252b33135303031da5a2fcd292d422ddcc14252b25434b233d033d233d43a5da5a00b7e313be');
ALTER TABLE ONLY flowconf.entry
    ADD CONSTRAINT entry_pkey PRIMARY KEY (part, digest);
ALTER TABLE ONLY flowconf.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (number);
ALTER TABLE ONLY flowconf.node
    ADD CONSTRAINT node_pkey PRIMARY KEY (id);
ALTER TABLE ONLY flowconf.part
    ADD CONSTRAINT part_pkey PRIMARY KEY (name);
ALTER TABLE ONLY flowconf.undo
    ADD CONSTRAINT undo_pkey PRIMARY KEY (number, part);
CREATE INDEX entry_number_idx ON flowconf.entry USING btree (number);
CREATE INDEX entry_number_idx1 ON flowconf.entry USING btree (number) WHERE (value IS NULL);
