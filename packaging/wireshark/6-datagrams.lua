-- Datagrams ---------------------------------------------------------------------------

local kind_field = field("mapgw_udp.kind", "uint8", base.DEC, kinds, 0x0f)
local payload_field, sealed_field = field("mapgw_udp.payload", "bytes"), field("mapgw_udp.sealed", "bytes")
local unseen = {} -- a tree that shows nothing
for _, method in ipairs({ "add", "set_len", "set_text" }) do unseen[method] = function() return unseen end end

-- No flag marks a sealed datagram. It is one that ends in a count and makes no sense in the
-- clear, or whose group has had such a datagram.
local function is_sealed(kind, group, number, body)
  local count = body:len() >= SEAL and body:range(body:len() - 4):uint()
  if not count or count < 1 or count > 2 ^ 26 then return false end
  if known.sealed[group] then return true end
  if kind == DATA then return body:bitfield(0, 6) ~= 6 or select(2, show_pdu(unseen, body)) ~= nil end
  if kind == REPORT then return (number - body:range(0, 4):uint()) % 2 ^ 32 > 65536 end
  return kind == HEARTBEAT or kind == PROBE
end

local function show_body(item, kind, group, number, body)
  if is_sealed(kind, group, number, body) then
    known.sealed[group] = true
    show_parts(item:add(sealed_field, body), body, body:len() - SEAL, seal)
    return ", sealed"
  elseif kind == DATA then
    show_pdu_or_fault(item:add(map, body), body)
  elseif kind ~= REPORT then
    item:add(payload_field, body)
  elseif not pcall(show_layout, item, body, report) then
    item:add_proto_expert_info(malformed, "Malformed report")
  end
  return ""
end

local function is_datagram(tvb)
  return tvb:len() >= HEADER and tvb(0, 1):bitfield(0, 4) == 1 and kinds[tvb(0, 1):bitfield(4, 4)] ~= nil
end

local function is_path_probe(tvb) return tvb:len() >= 8 and known.probes[tvb(0, 8):bytes():tohex()] end

local function is_greeting(tvb) return tvb:len() > #GREETING and tvb(0, #GREETING):bytes():raw() == GREETING end

local function show_greeting(tvb, pinfo, tree)
  local item, kind = tree:add(udp, tvb()), tvb(#GREETING, 1):uint()
  if not pcall(show_layout, item, tvb(#GREETING), greeting) then item:add_proto_expert_info(malformed, "Malformed greeting") end
  local info = kind == BEACON and "beacon" or "greeting: " .. (greeting_kinds[kind] or "unknown")
  pinfo.cols.protocol = "MAP/UDP"
  pinfo.cols.info = info
  item:append_text(", " .. info)
  return tvb:len()
end

function udp.dissector(tvb, pinfo, tree)
  if is_greeting(tvb) then return show_greeting(tvb, pinfo, tree) end
  if not is_datagram(tvb) and not is_path_probe(tvb) then return 0 end
  pinfo.cols.protocol = "MAP/UDP"
  local item, info = tree:add(udp, tvb()), "path probe"
  if not is_path_probe(tvb) then
    local kind = tvb(0, 1):bitfield(4, 4)
    item:add(kind_field, tvb(0, 1))
    local _, found = show_parts(item, tvb(), show_parts(item, tvb(), 1, kind_flags[kind] or sender_flags), stream)
    local group = found.group:bytes():tohex()
    known.groups[group] = true
    info = string.format("%s %.0f", kinds[kind], found.number:uint())
    if kind == DATA and tvb(1, 1):bitfield(6, 1) == 1 then info = info .. ", repair" end
    if tvb:len() > HEADER and tvb:len() == tvb:reported_len() then
      info = info .. show_body(item, kind, group, found.number:uint(), tvb(HEADER))
    end
  end
  pinfo.cols.info = info
  item:append_text(", " .. info)
  return tvb:len()
end

-- Reports and unreliable unicast use ports that the kernel may have picked. Greetings share
-- theirs with gossip.
udp:register_heuristic("udp", function(tvb, pinfo, tree)
  local ours = is_datagram(tvb) and (known.groups[tvb(4, 8):bytes():tohex()] or known.ports[pinfo.dst_port])
  return (ours or is_path_probe(tvb) or is_greeting(tvb)) and udp.dissector(tvb, pinfo, tree) > 0
end)

map.fields, udp.fields = field_lists.mapgw, field_lists.mapgw_udp
DissectorTable.get("tcp.port"):add(1504, map)
DissectorTable.get("udp.port"):add(1504, udp)
DissectorTable.get("udp.port"):add(1507, udp)
