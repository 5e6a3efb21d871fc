<?xml version="1.0" encoding="utf-8"?>
<service>
  <short>Shoal</short>
  <description>Shoal mesh VPN: links and LAN discovery over UDP, and links over TCP for members whose UDP is blocked.</description>
  <port protocol="udp" port="7462"/>
  <port protocol="tcp" port="7462"/>
</service>
