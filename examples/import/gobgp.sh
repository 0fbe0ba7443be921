#!/bin/sh
gobgp global rib -a ipv4-flowspec add match destination 203.0.113.7/32 protocol udp \
  source-port ==123 packet-length '>=468&<=1500' then rate-limit 1250000
gobgp global rib -a ipv6-flowspec add match destination 2001:db8::80/128 protocol tcp \
  tcp-flags '=S&!A' then discard
