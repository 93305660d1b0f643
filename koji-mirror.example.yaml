# Copy this file to koji-mirror.yaml and edit it. docs/reference/configuration.md describes every key.

koji:
  hub: https://koji.example.org/kojihub # "server" in a Koji client profile
  topurl: https://files.example.org # where Koji's volume is served
  topdir: /mnt/koji # where it is mounted; a local mirror reads files there first

# Tags to keep mirrored.
tags:
  - name: demo1-updates
    sigkeys: [2c1b0137, c34e90cf] # in order of preference; add "unsigned" to allow plain files
    arches: [x86_64, aarch64] # noarch and src come along; default: all

composes:
  - name: nightly
    tag: demo1-updates
    sigkeys: [2c1b0137, c34e90cf]
    arches: [x86_64, aarch64]
    release: { name: Demo Linux, short: Demo, version: "1" }
    type: nightly # or production, test, ci, development
    trigger: tag-change # or manual (default), rate(6 hours), cron(0 3 * * ? *)
    # publicKeys: [RPM-GPG-KEY-demo] # verify each RPM's signature: see docs/tasks/signatures.md
    # signing: { keyFile: signing-key.asc } # sign the metadata. A stack uses a KMS key instead
    # gather: {} # follow dependencies: see docs/reference/gathering.md
    # comps: comps.xml
    variants: # default: Everything, with all packages
      Everything: {}

# Other repositories to keep snapshots of: see docs/tasks/repositories.md.
# repos:
#   - name: vendor
#     url: https://cdn.vendor.example/el9/$basearch/os
#     arches: [x86_64, aarch64]

# For "koji-mirror relay": see docs/tasks/relay.md.
# relay:
#   url: amqps://broker.example.org
#   protocol: amqp-1.0 # or amqp-0-9-1, with topics in place of addresses
#   addresses: ["topic://koji.>"]
#   caFile: broker-ca.pem
#   certFile: broker-client.pem

retention:
  idleDays: 14 # keep a file this long after its last use
  composeDays: 30 # keep a compose this long
  graceDays: 7 # a deletion can be undone for this long

# For "npx cdk deploy": see docs/tasks/deployment.md.
stack:
  name: koji-mirror
  # kojiSecret: koji-mirror/koji # in Secrets Manager: Koji's CA and your client certificate
  # alarmEmails: [releng@example.org]
