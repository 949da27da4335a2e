-- MAP ---------------------------------------------------------------------------------

local extension_name = field("mapgw.extension", "string")
local transport_name = field("mapgw.transport", "string")
local ipv4, ipv6 = field("mapgw.ipv4", "ipv4"), field("mapgw.ipv6", "ipv6")

-- Returns the last arc of one of our object identifiers, or nil for any other.
local function arc_of(oid)
  local last = oid:len() > 0 and oid:bytes():tohex():match("^" .. ARC .. "([0-7]%x)$")
  return last and tonumber(last, 16) or nil
end

local function note_key(r, oid) r.key = arc_of(oid) end

local function explain_extension(r, data, item)
  local arc = r.key
  r.key = nil
  if not arc then return end
  local row = extensions[arc] or { "Unknown extension " .. arc }
  r.extension = row[1]
  item:add(extension_name, data, row[1])
  item:set_text(row[1])
  local found = show_layout(item, data, row[2] or {})
  if row[1] == "Group" then known.groups[found.id:bytes():tohex()] = true end
  if row[1] == "Bulletin" and found.probe then known.probes[found.probe:bytes():tohex()] = true end
end

-- MCSPDUs are not decoded, so our keys are found by their octets. A note's follows the start
-- of a non-standard MCSPDU, and the mark of doubt ends a short message.
local NOTE, IN_DOUBT = "^560015" .. ARC .. "1A", "010015" .. ARC .. "1B00$"
local SHORT = 48
local note_kind = field("mapgw.note.kind", "string")

local function explain_frame(_, data, item)
  if data:len() == 0 then return end
  local start = data:range(0, math.min(data:len(), SHORT)):bytes():tohex()
  local key = start:match(NOTE)
  if key then
    local at = math.floor(#key / 2)
    if data:len() < at + 3 then return end
    local piece = data:range(at + 1 + data:range(at, 1):bitfield(0, 1)) -- after a length of one or two octets
    show_layout(item:add(extension_name, piece, extensions[26][1]), piece, extensions[26][2])
    local kind = piece:bytes():raw():match('^.....{"(%l+)"')
    if kind then item:add(note_kind, piece, kind) end
  elseif data:len() <= SHORT and start:match(IN_DOUBT) then
    item:add(extension_name, data, extensions[27][1])
  end
end

local function note_transport(r, oid, item)
  r.transport = transports[arc_of(oid) or 0]
  if r.transport then item:add(transport_name, oid, r.transport[1]) end
end

local function explain_configuration(r, data, item)
  if not r.transport then return end
  local found = show_layout(item, data, r.transport[2])
  if r.transport[1] == "UDP" then known.ports[found.port:uint()] = true end
end

local function explain_nsap(_, nsap, item)
  local prefix = nsap:len() == 20 and nsap:range(0, 3):uint()
  if prefix == 0x350001 then item:add(ipv4, nsap:range(3, 4)) end
  if prefix == 0x350000 then item:add(ipv6, nsap:range(3, 16)) end
end

local Word, Priority, Channel, Payload = Integer(0, 65535), Integer(0, 15), Integer(1, 65535), Integer(128, 65535)
local Parameter = Sequence { closed = true,
  { "key", Choice { closed = true, { "object", Octets(nil, nil, note_key) }, { "h221NonStandard", Octets(4, 255) } } },
  { "data", Octets(nil, nil, explain_extension) } }

-- Nearly every sequence ends in optional parameters.
local function Open(components)
  table.insert(components, { "nonStandardParameters", List("parameter", Parameter), optional = true })
  return Sequence(components)
end

-- Nearly every choice is some plain names, and then a parameter.
local function Named(...)
  local alternatives = {}
  for i, name in ipairs({ ... }) do alternatives[i] = { name } end
  alternatives[#alternatives][2] = Parameter
  return Choice(alternatives)
end

local function ProtocolID(name)
  local decode = Choice { { "objectProtocolID", Octets(nil, nil, note_transport) }, { "h221NonStandardProtocolID", Octets(4, 255) },
    { "snapProtocolID", Octets(5, 5) }, { "nonStandardProtocolID", Parameter } } (name)
  return function(r, tree)
    r.transport = nil
    decode(r, tree)
  end
end

local version = { "versionNumber", Open { { "majorVersionNumber", Word }, { "minorVersionNumber", Word } } }
local priorities = { "priorityRange", Open { { "highPriority", Priority }, { "lowPriority", Priority } } }
local reliability = { "reliabilityLevel", Named("reliable", "unreliable", "nonStandardReliabilityLevel") }
local metachannel = { "metachannel", Open { { "channelID", Channel }, reliability, priorities } }
local reference, sequence_number = { "domainReferenceID", Word }, { "sequenceNumber", Word }
local Address = Open { { "nsapAddress", Octets(1, 20, explain_nsap) } }
local Flow = Open {
  { "senderID", Integer(1001, 65535), optional = true },
  { "metachannelID", Sequence { { "channelID", Channel }, reliability, { "priority", Priority } }, optional = true },
  { "dataType", Named("nonuniform", "uniform", "proxy", "nonStandardDataType"), optional = true } }
local flow = { "dataFlowIdentifier", Flow }

local function Arbitrate(is_request)
  local entry = { { "transportProtocolID", ProtocolID },
    { "transportProtocolType", Named("reliableUnicast", "unreliableUnicast", "reliableMulticast", "unreliableMulticast", "nonStandardProtocolType") },
    { "networkAddress", Address }, { "maximumPayloadSize", Payload }, { "preferenceWeighting", Word, optional = true },
    { "nodeCount", Word, optional = true }, { "numberOfConnections", Word, optional = true },
    { "configurationData", Octets(nil, nil, explain_configuration), optional = true } }
  if is_request then table.insert(entry, 4, { "maximumPayloadFixedFlag", Boolean }) end
  return Open { reference, { "moreToComeFlag", Boolean }, { "transportProtocolMenu", List("menuEntry", Open(entry)) } }
end

local decode_pdu = Choice {
  { "mapConnectRequest", Open { version, { "connectionMAPSAP", Word }, reference, priorities } },
  { "mapConnectConfirm", Open { version, { "connectionMAPSAP", Word } } },
  { "mapDisconnectRequest", Open { { "reason", Named("providerInitiated", "userRejected", "userInitiated", "invalidMAPSAP",
    "invalidDomainReferenceID", "unicastTransition", "unspecifiedFailure", "nonStandardReason") }, { "confirmRequired", Boolean } } },
  { "mapDisconnectConfirm", Open {} },
  { "mapArbitrateProtocolsRequest", Arbitrate(true) },
  { "mapArbitrateProtocolsConfirm", Arbitrate(false) },
  { "mapData", Open {
    { "dataDescriptor", Open { { "unicastForwardFlag", Boolean }, { "startingSequenceNumber", Word },
      { "dataFlowIdentifier", Flow, optional = true }, { "domainReferenceID", Word, optional = true } }, optional = true },
    { "dataFrameArray", List("frame", Open { { "firstSegmentFlag", Boolean }, { "lastSegmentFlag", Boolean },
      { "userData", Octets(nil, nil, explain_frame) } }) } } },
  { "mapAddGroupRequest", Open { metachannel, { "transportProtocolID", ProtocolID }, { "multicastGroupAddress", Address } } },
  { "mapRemoveGroupRequest", Open { metachannel } },
  { "mapDisableUnicastRequest", Open { flow } },
  { "mapEnableUnicastRequest", Open { flow } },
  { "mapEnableUnicastConfirm", Open { flow, sequence_number } },
  { "mapDisableMulticastRequest", Open { metachannel } },
  { "mapDisableMulticastConfirm", Open { metachannel } },
  { "mapEnableMulticastRequest", Open { metachannel } },
  { "mapSequenceNumber", Open { flow, sequence_number } },
  { "nonStandardPDU", Sequence { { "content", Parameter } } },
} ("pdu")

-- Shows one MAPPDU. It returns a name for it, and nil or what is wrong with it.
local function show_pdu(tree, octets)
  local r = setmetatable({ octets = octets, bit = 0 }, Reader)
  local ok, name = pcall(decode_pdu, r, tree)
  if not ok then return "malformed", tostring(name) end
  r:align()
  if r:at() < octets:len() then return name, "octets follow its end" end
  return name == "nonStandardPDU" and r.extension or name
end

local function show_pdu_or_fault(tree, octets)
  local name, fault = show_pdu(tree, octets)
  if fault then tree:add_proto_expert_info(malformed, "Malformed MAPPDU: " .. fault) end
  return name
end
