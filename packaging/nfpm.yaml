# packaging/build runs this in the folder that it has filled.
name: lspoam
arch: ${GOARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: ${MAINTAINER}
license: Apache-2.0
description: |
  MPLS OAM daemon for label edge routers
  It bootstraps BFD through LSP Ping, and monitors LSPs, pseudowires and
  IP peers.
overrides:
  deb: {depends: [passwd]}
  rpm: {depends: [shadow-utils]}
scripts:
  preinstall: packaging/before-install
  postinstall: packaging/after-install
  preremove: packaging/before-remove
  postremove: packaging/after-remove
contents:
  - {src: lspoam, dst: /usr/bin/lspoam, file_info: {mode: 0755}}
  - {src: configs/lspoam.service, dst: /usr/lib/systemd/system/lspoam.service}
  - {dst: /etc/lspoam, type: dir, file_info: {mode: 0750, group: lspoam}}
  - {src: packaging/lspoam.yaml, dst: /etc/lspoam/lspoam.yaml, type: config|noreplace, file_info: {mode: 0640, group: lspoam}, packager: rpm}
  # after-install copies it. Every operator edits the config, so dpkg would stop an upgrade to ask about a conffile that changed.
  - {src: packaging/lspoam.yaml, dst: /usr/share/lspoam/lspoam.yaml, packager: deb}
  - {src: lspoam.8.gz, dst: /usr/share/man/man8/lspoam.8.gz}
  - {src: lspoam.bash, dst: /usr/share/bash-completion/completions/lspoam}
  - {src: lspoam.fish, dst: /usr/share/fish/vendor_completions.d/lspoam.fish}
  - {src: lspoam.zsh, dst: /usr/share/zsh/vendor-completions/_lspoam, packager: deb}
  - {src: lspoam.zsh, dst: /usr/share/zsh/site-functions/_lspoam, packager: rpm}
  - {src: configs, dst: /usr/share/doc/lspoam/configs, type: tree}
  - {src: docs, dst: /usr/share/doc/lspoam/docs, type: tree}
  - {src: README.md, dst: /usr/share/doc/lspoam/README.md}
  - {src: LICENSE, dst: /usr/share/doc/lspoam/copyright, packager: rpm}
  - {src: packaging/copyright, dst: /usr/share/doc/lspoam/copyright, packager: deb}
  - {src: changelog.gz, dst: /usr/share/doc/lspoam/changelog.gz, packager: deb}
  - {src: packaging/lintian-overrides, dst: /usr/share/lintian/overrides/lspoam, packager: deb}
