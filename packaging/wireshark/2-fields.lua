-- Fields, and how a layout is shown ---------------------------------------------------

local map = Proto("mapgw", "Multicast Adaptation Protocol (T.125 Annex A)")
local udp = Proto("mapgw_udp", "mapgw datagram")
local malformed = ProtoExpert.new("mapgw.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
map.experts = { malformed }

local fields, field_lists = {}, { mapgw = {}, mapgw_udp = {} }

-- Returns the field with a filter name, and makes it the first time.
local function field(filter, kind, ...)
  if not fields[filter] then
    fields[filter] = ProtoField[kind](filter, filter:match("[^.]+$"), ...)
    table.insert(field_lists[filter:match("^[^.]+")], fields[filter])
  end
  return fields[filter]
end

local number_kinds = { [1] = "uint8", [2] = "uint16", [4] = "uint32", [8] = "uint64" }

local function declare(prefix, layout)
  for _, part in ipairs(layout) do
    local filter, size = prefix .. "." .. part[1], part[2]
    if part.each then
      part.field = field(filter, "none")
      declare(filter, part.each)
    elseif number_kinds[size] then
      local in_hex = part.hex or (part.bits and not part.mask)
      part.field = field(filter, number_kinds[size], in_hex and base.HEX or base.DEC, part.names, part.mask)
    else
      part.field = field(filter, size == ADDRESS and "ipv6" or "bytes")
    end
    part.bit_fields = {}
    for bit = 1, 16 do
      if part.bits and part.bits[bit] then
        table.insert(part.bit_fields, field(prefix .. "." .. part.bits[bit], "bool", 8 * size, nil, math.floor(2 ^ (bit - 1))))
      end
    end
  end
  return layout
end

for _, rows in ipairs({ extensions, transports }) do
  for _, row in pairs(rows) do
    declare("mapgw." .. (row[2] == features and "multicast" or row[1]:lower():gsub(" ", "_")), row[2])
  end
end
for _, layout in ipairs({ stream, sender_flags, kind_flags[REPORT], kind_flags[PARITY], report }) do
  declare("mapgw_udp", layout)
end
declare("mapgw_udp.seal", seal)
declare("mapgw_udp.greeting", greeting)
local further = field("mapgw.further_octets", "bytes")

-- Is octets:range, which by itself refuses an empty range at the very end.
local function slice(octets, at, n)
  if octets:len() == 0 then return octets end
  return octets:range(n == 0 and math.min(at, octets:len() - 1) or at, n)
end

local function has_bit(number, bit) return math.floor(number / 2 ^ bit) % 2 == 1 end

-- Shows a layout from an offset on. It returns where that ends, and its parts by name.
local function show_parts(tree, octets, at, layout)
  local found = {}
  for _, part in ipairs(layout) do
    local left = octets:len() - at
    if part.each then
      local times, shown = part.times and found[part.times]:uint(), 0
      while (times and shown < times) or (not times and at < octets:len()) do
        local item, from = tree:add(part.field, slice(octets, at, 0)), at
        at = show_parts(item, octets, at, part.each)
        item:set_len(at - from)
        shown = shown + 1
      end
    elseif not part.when or has_bit(found[part.when[1]]:uint(), part.when[2]) then
      local size = ({ [ADDRESS] = 16, [REST] = left })[part[2]] or part[2]
      if size == 0 or (part.optional and left < size) then break end
      if left < size then error("it ends before its " .. part[1], 0) end
      found[part[1]] = octets:range(at, size)
      local item = tree:add(part.field, found[part[1]])
      for _, bit in ipairs(part.bit_fields) do item:add(bit, found[part[1]]) end
      at = at + size
    end
  end
  return at, found
end

local function show_layout(tree, octets, layout)
  local at, found = show_parts(tree, octets, 0, layout)
  if at < octets:len() then tree:add(further, octets:range(at)) end
  return found
end

-- What the capture has shown so far. It finds the datagrams that use no fixed port.
local known

function map.init()
  known = { groups = {}, ports = {}, probes = {}, sealed = {}, pending = {}, joined = {} }
end
