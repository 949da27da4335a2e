-- Connections: TPKT and X.224 ---------------------------------------------------------

local TPKT, DT_HEADER, DT, END_OF_TSDU = 4, 7, 0xf0, 0x80
local tpdus = { [0xe0] = "X.224 connection request", [0xd0] = "X.224 connection confirm", [0x80] = "X.224 disconnect request" }

local function hex(octets) return octets:len() > 0 and octets:bytes():tohex() or "" end

-- Collects the parts of a TSDU that spans TPDUs, and files it under its frame and last part.
local function collect(part, last, pinfo)
  local way = string.format("%s %d %s %d", tostring(pinfo.src), pinfo.src_port, tostring(pinfo.dst), pinfo.dst_port)
  if not last then
    known.pending[way] = (known.pending[way] or "") .. hex(part)
  elseif known.pending[way] then
    known.joined[pinfo.number] = known.joined[pinfo.number] or {}
    known.joined[pinfo.number][hex(part)] = known.pending[way] .. hex(part)
    known.pending[way] = nil
  end
end

-- Returns the TSDU that a DT TPDU ends, or nil. Only the first pass sees the frames in order.
local function join_tsdu(tpdu, pinfo)
  local last = tpdu:range(DT_HEADER - 1, 1):uint() >= END_OF_TSDU
  local part = slice(tpdu, DT_HEADER, tpdu:len() - DT_HEADER)
  if not pinfo.visited then collect(part, last, pinfo) end
  if not last then return nil end
  local joined = known.joined[pinfo.number] and known.joined[pinfo.number][hex(part)]
  return joined and ByteArray.new(joined):tvb("Joined TSDU"):range() or part
end

local function show_tpdu(tree, tpdu, pinfo)
  local code = tpdu:range(5, 1):bitfield(0, 4) * 16
  if code ~= DT then return tpdus[code] or "X.224 TPDU" end
  local tsdu = join_tsdu(tpdu, pinfo)
  return tsdu and show_pdu_or_fault(tree, tsdu) or "part of a MAPPDU"
end

-- With a key a connection is TLS, which this leaves to Wireshark's own dissector.
function map.dissector(tvb, pinfo, tree)
  local at, names = 0, {}
  while at < tvb:len() and tvb(at, 1):uint() == 3 do
    local left = tvb:len() - at
    local length = left >= TPKT and tvb(at + 2, 2):uint()
    if length and (length < DT_HEADER or tvb(at + 1, 1):uint() ~= 0) then break end
    if not length or length > left then
      if tvb:len() < tvb:reported_len() then break end -- The capture has cut it short.
      pinfo.desegment_offset = at
      pinfo.desegment_len = length and length - left or DESEGMENT_ONE_MORE_SEGMENT
      at = tvb:len()
    else
      local item = tree:add(map, tvb(at, length))
      local name = show_tpdu(item, tvb(at, length), pinfo)
      item:append_text(", " .. name)
      if names[#names] ~= name then table.insert(names, name) end
      at = at + length
    end
  end
  if #names > 0 then
    pinfo.cols.protocol = "MAP"
    pinfo.cols.info = table.concat(names, ", ")
  end
  return at
end
