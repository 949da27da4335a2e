-- A Wireshark dissector for MAP (ITU-T T.125, Annex A) and for mapgw's extensions and
-- datagrams, as protocol.md describes them.
--
--   tshark -X lua_script:/usr/share/mapgw/mapgw.lua -r capture.pcap -Y "mapgw or mapgw_udp"
--
-- Wireshark loads it from ~/.local/lib/wireshark/plugins. It uses no bit operators, which
-- differ between the versions of Lua that Wireshark has had. `make` joins the files of
-- packaging/wireshark into one, in the order of their numbers.

-- Layouts: the octets of extensions and datagrams --------------------------------------
--
-- A layout is a list of parts. Each is one of
--   {name, size}                 a number; it may have `hex`, `names`, or `bits` from bit 0 up
--   {name, ADDRESS}              16 octets
--   {name, REST}                 all that remains
--   {name, each = layout}        repeated to the end, or as often as the part `times` says
-- A part with `when` = {name, bit} is there only if an earlier part has that bit set. The octets
-- may end before a part that is `optional`. Those past the last part are shown too.

local ADDRESS, REST = "address", "rest"

-- Non-standard PDUs and parameters, by the last arc of their key. A new row is all that
-- another needs: its parts get filters such as mapgw.start.leg.
local extensions = {
  [16] = { "Place", { { "leg", 4 }, { "packet", 8 }, { "frame", 2 }, { "flags", 1, bits = { "fence" } } } },
  [17] = { "Group", { { "id", 8, hex = true }, { "port", 2 }, { "flags", 1, bits = { "private" }, optional = true } } },
  [18] = { "Start", {
    { "leg", 4 }, { "packet", 8 }, { "frame", 2 }, { "stream", 8, hex = true }, { "sender", 2 }, { "channel", 2 },
    { "priority", 1 }, { "flags", 1, bits = { "unreliable", "uniform", "proxy", "asks_for_proxy", "from_proxy", "stamped" } },
    { "full_size", 2 }, { "stamp_sent", 8, when = { "flags", 5 } }, { "stamp_ordered", 8, when = { "flags", 5 } },
    { "barrier", 8, optional = true },
  } },
  [19] = { "End", { { "leg", 4 } } },
  [20] = { "Acks", { { "ack", each = {
    { "leg", 4 }, { "packet", 8 },
    { "flags", 1, bits = { "on_unicast", "relies_on_group", "bridged", "hears_udp", "excuse", "single", "settled" } },
  } } } },
  [21] = { "Source", { { "leg", 4 }, { "address", ADDRESS } } },
  [22] = { "Bulletin", {
    { "kind", 1, names = { "call", "hello", "roster", "report" }, optional = true },
    { "probe", 8, hex = true, optional = true }, { "body", REST },
  } },
  [23] = { "Order", {
    { "priority", 1 }, { "flags", 1, bits = { "after_all" } }, { "fences", 1 }, { "permits", 1 },
    { "fence", times = "fences", each = { { "stream", 8, hex = true }, { "packet", 8 } } },
    { "permit", times = "permits", each = { { "leg", 4 }, { "barrier", 8 }, { "packets", 4 } } },
    { "turns", REST },
  } },
  [24] = { "Barrier", { { "packet", 8 } } },
  [25] = { "Stamps", { { "jumps", REST } } },
  -- These two travel within MCSPDUs.
  [26] = { "Note", { { "flags", 1, bits = { "last", "follows_answered", "follows_all" } }, { "piece", REST } } },
  [27] = { "In doubt", {} },
}

-- Transport protocols, by the last arc of their id, and their configurationData.
local features = { { "features", 1, bits = { "order", "repair" }, optional = true } }
local transports = {
  [1] = { "TCP", {
    { "format", 1 }, { "port", 2 }, { "bare", 1, names = { "asked", "granted" }, optional = true }, { "payload", 2 },
    { "features", 1, bits = { "order", "repair" } },
  } },
  [2] = { "UDP", { { "half_id", 8, hex = true }, { "port", 2 } } },
  [3] = { "Reliable IPv4", features },
  [4] = { "Reliable IPv6", features },
  [5] = { "Unreliable IPv4", features },
  [6] = { "Unreliable IPv6", features },
}

local DATA, HEARTBEAT, PROBE, REPORT, PARITY = 1, 2, 3, 4, 5
local kinds = { "data", "heartbeat", "probe", "report", "parity" }
local HEADER, SEAL = 24, 32
local stream = { { "group", 8, hex = true }, { "stream", 8, hex = true }, { "number", 4 } }
local sender_flags = { { "flags", 1, bits = { "poll", "repair", "coded", "warning" } }, { "round_trip", 2 } }
local kind_flags = {
  [REPORT] = { { "report_flags", 1, bits = { "fresh", "burst", "leaving" } }, { "round_trip", 2 } },
  [PARITY] = { { "shard", 1 }, { "shard_start", 2, hex = true } },
}
local report = {
  { "first_lacked", 4 }, { "buffer", 2 }, { "missed", 2 },
  { "range", each = { { "offset", 2 }, { "count", 2, mask = 0x7fff, bits = { [16] = "parity_will_do" } } } },
}
local seal = { { "tag", 16 }, { "sender", 12 }, { "count", 4 } }

-- A cluster's greetings and beacons, after their prefix.
local GREETING, BEACON = "mapgw greeting\0", 5
local greeting_kinds = { [0] = "ask", "seen directly", "on trial", "seen callable", "seen hidden", "beacon", "ask for trial" }
local greeting = {
  { "kind", 1, names = greeting_kinds }, { "from", 8, hex = true }, { "to", 8, hex = true },
  { "generation", 4 }, { "sequence", 8 }, { "signature", REST },
}

-- The object identifier that all of ours begin with, as it is encoded.
local ARC = "6982F6F9EE88E99582938D8FD4E0FF8CDC85DD02"
