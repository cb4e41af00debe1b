# yaml-language-server: $schema=/usr/share/doc/lspoam/configs/schema.json
#
# /usr/share/doc/lspoam/configs has examples, and every key in reference.yaml.
# Check a change with `lspoam check -c`, and apply it with `systemctl reload lspoam`.

node:
  address: 127.0.0.1 # Replace it with this router's own, before the first start.
state_dir: /var/lib/lspoam
# The kernel moves the BFD packets where it can. They then bypass the firewall, and outlive a
# crash for restart_time: see /usr/share/doc/lspoam/docs/engine.md.
engine: auto
