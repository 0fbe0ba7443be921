-- A store of format 1, with three commits of which the last is unconfirmed.
PRAGMA application_id = 1718382455;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE entry (
        part TEXT, place TEXT, key TEXT, value TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (part, place, key)
    ) WITHOUT ROWID;
INSERT INTO "entry" VALUES('local','["flowconf-bgp:bgp","neighbor"]','"127.0.0.9"','{"address":"127.0.0.9","peer-as":64500,"passive":true,"family":["flowconf-bgp:ipv4-flowspec","flowconf-bgp:ipv6-fsv2"]}',3409050594);
INSERT INTO "entry" VALUES('local','[]','null','{"flowconf-bgp:bgp":{"as":64500,"router-id":"192.0.2.2"}}',1141712083);
INSERT INTO "entry" VALUES('shared','["flowconf-flowspec:flowspec","rule"]','"ntp"','{"name":"ntp","description":"Überlast, \"quoted\"","order":100,"expires-at":"2099-01-01T00:00:00+00:00","match":{"ipv4":{"destination-prefix":"203.0.113.7/32","protocol":["udp"],"source-port":["123"],"packet-length":["468-1500"]}},"actions":{"rate-limit":{"packets-per-second":1000}}}',3337750726);
INSERT INTO "entry" VALUES('shared','["flowconf-flowspec:flowspec","rule"]','"syn"','{"name":"syn","match":{"ipv6":{"destination-prefix":"2001:db8::/48","protocol":["tcp"],"tcp-flags":["syn&!ack"]}},"actions":{"discard":true},"advertise-to":{"neighbor":["127.0.0.9"]}}',1271052119);
INSERT INTO "entry" VALUES('shared','["flowconf-flowspec:flowspec","rule"]','"trial"','{"name":"trial","match":{"ipv4":{"destination-prefix":"192.0.2.9/32"}},"actions":{"discard":true}}',225183413);
INSERT INTO "entry" VALUES('shared','["ietf-system:system","authentication","user"]','"oncall"','{"name":"oncall","password":"$6$fixture$H6SVgvTuQfHrt/oAbjDhSbdDfw1luOveR6cvzP0n8qjoH9dbqYnjJkhD5oIYzg9OjeePcag.zFMwotNG9uov5."}',2481715814);
INSERT INTO "entry" VALUES('shared','["ietf-system:system","authentication",["user","oncall"],"authorized-key"]','"laptop"','{"name":"laptop","algorithm":"ssh-ed25519","key-data":{"$binary":"AAAAC3NzaC1lZDI1NTE5AAAAIIUKoHkChT1YxVCElBp/WBxqVDfYA9P0ofYf6Cs2mfCT"}}',2565463003);
INSERT INTO "entry" VALUES('shared','[]','null','{"flowconf-flowspec:flowspec":{},"ietf-system:system":{"authentication":{}},"ietf-netconf-acm:nacm":{"rule-list":{"$ordered":[["second-by-name",{"name":"second-by-name","group":["*"],"rule":{"$ordered":[["write",{"name":"write","access-operations":{"$bits":["create","update"]},"action":"permit"}]]}}],["first-by-name",{"name":"first-by-name"}]]}}}',2094560797);
CREATE TABLE head (own TEXT NOT NULL);
INSERT INTO "head" VALUES('local');
CREATE TABLE history (
        number INTEGER PRIMARY KEY, time TEXT NOT NULL, author TEXT, comment TEXT NOT NULL,
        size INTEGER NOT NULL
    );
INSERT INTO "history" VALUES(1,'2026-12-21T16:16:18.423526+00:00',NULL,'Initial configuration',199);
INSERT INTO "history" VALUES(2,'2026-12-21T16:16:18.590562+00:00','admin','Tidy up',178);
INSERT INTO "history" VALUES(3,'2026-12-21T16:16:18.603343+00:00','admin','',116);
CREATE TABLE part (name TEXT PRIMARY KEY, schema_id TEXT NOT NULL, pending BLOB);
INSERT INTO "part" VALUES('shared','054607af686e805f',X'78018B564ACBC92F4FCECF4BD305318A0B5293AD600C251DA5A2D29C54A5584EA592A2CCC41C254E0092B11022');
INSERT INTO "part" VALUES('local','054607af686e805f',X'78018B8EE5CC2BCDC9E1AC564ACBC92F4FCECF4BD34D4A2FB0026225AB6AA5C462252B33135303031DA5A2FCD292D422DDCC14252B25434B233D033D233D43A5DA5A00B7E313BE');
CREATE TABLE undo (number INTEGER, part TEXT, text BLOB NOT NULL, PRIMARY KEY (number, part));
INSERT INTO "undo" VALUES(1,'shared',X'78019D8FC10E02210C44CFF8193D2F3FB0BFB2D903C1A2C4DA12283168FC777717BD134F9D346F3233CB6AB81299D7FBB440207978E160775112FAF92760825C09613570114630A3346B1A874BE3038EA8C1965614EF733F5BBEAB7A45D6E89D46E1ED510BE6BD1061D03F6CC2DE118D1B971E38C1D7B8F64A92E313CFF686EDE8E292CAB6F8038F457616');
INSERT INTO "undo" VALUES(1,'local',X'78018B8EE5CC2BCDC9E1ACAEE58A564ACBC92F4FCECF4BD34D4A2FB00262251DA5BCD4CCF48CA4FC22A5584E254323733D0320B454E20400FF15108C');
INSERT INTO "undo" VALUES(2,'shared',X'78014D8ECD6AC3301084CFC9630C3DDA4EEBF4D0E855420E425EC5025932DA557E307AF75A0E819C6666991DBE33AC8F7713836DABE1998C7A1B3448D9132E3B5C6320EC16043D11D42B3698B498116A819B6FBF55076271418B8BA19D1359F758CB3FA7BEFBEEFAEEEF70EC514A036D6A81B707C746A7014A52A652F6673812DBF2938526F59215436719298833DBF47AC84CA97279B2F2C1B5C506B366BEC73ABBE06B74C340012A64EF4BF9072791513C');
INSERT INTO "undo" VALUES(3,'shared',X'78018B564ACBC92F4FCECF4BD305318A0B5293AD600C251DA5A2D29C54A5584EA592A2CCC41C254E0092B11022');
INSERT INTO "undo" VALUES(3,'local',X'78018B8EE5CC2BCDC9E1AC564ACBC92F4FCECF4BD34D4A2FB0026225AB6AA5C462252B33135303031DA5A2FCD292D422DDCC14252B25434B233D033D233D43A5DA5A00B7E313BE');
COMMIT;
