# `make deb` runs nfpm in a folder into which it has installed root/ and copied deb/.
name: mapgw
arch: ${DEB_ARCH}
version: ${DEB_VERSION}
version_schema: none
section: net
priority: optional
maintainer: ${DEB_MAINTAINER}
description: |-
  T.125 (MCS) gateway that carries data over IP multicast
  mapgw serves unicast ITU-T T.125 terminals and carries their data between
  gateways by reliable multicast (Annex A, MAP). It falls back to unicast,
  losing nothing, wherever multicast does not work.
depends:
  - systemd | systemd-standalone-sysusers | systemd-sysusers
suggests:
  - nftables
contents:
  - {src: root/usr, dst: /usr, type: tree}
  # Any change to this file, even to a comment, stops an unattended upgrade at dpkg's question.
  - {src: root/etc/mapgw/mapgw.toml, dst: /etc/mapgw/mapgw.toml, type: config}
scripts:
  postinstall: deb/postinst
  preremove: deb/prerm
  postremove: deb/postrm
deb:
  compression: xz
