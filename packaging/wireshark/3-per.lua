-- Aligned PER -------------------------------------------------------------------------
--
-- A type is a function of a name, which declares the fields and returns a decoder. That takes
-- a reader and a tree, and returns the value.

local Reader = {}
Reader.__index = Reader

function Reader:bits(n)
  if self.bit + n > 8 * self.octets:len() then error("it ends too soon", 0) end
  local value = n > 0 and self.octets:range(self:at(), math.ceil((self.bit % 8 + n) / 8)):bitfield(self.bit % 8, n) or 0
  self.bit = self.bit + n
  return value
end

function Reader:flag() return self:bits(1) == 1 end
function Reader:at() return math.floor(self.bit / 8) end
function Reader:align() self.bit = 8 * math.ceil(self.bit / 8) end
function Reader:since(from) return slice(self.octets, from, math.ceil(self.bit / 8) - from) end

function Reader:number(least, most)
  local width = 0
  while 2 ^ width <= most - least do width = width + 1 end
  if most - least >= 255 then
    self:align()
    width = 8 * math.ceil(width / 8)
  end
  return least + self:bits(width)
end

-- Returns an unbounded length, and whether another fragment follows.
function Reader:length()
  self:align()
  if not self:flag() then return self:bits(7), false end
  if not self:flag() then return self:bits(14), false end
  return 16384 * self:bits(6), true
end

function Reader:take(n)
  self:align()
  if self:at() + n > self.octets:len() then error("it ends too soon", 0) end
  self.bit = self.bit + 8 * n
  return slice(self.octets, self:at() - n, n)
end

function Reader:string()
  local n, more = self:length()
  if not more then return self:take(n) end
  local joined = self:take(n):bytes()
  while more do
    n, more = self:length()
    if n > 0 then joined:append(self:take(n):bytes()) end
  end
  return joined:tvb("Joined fragments"):range()
end

local function Integer(least, most)
  return function(name)
    local f = field("mapgw." .. name, "uint32")
    return function(r, tree)
      if most - least >= 255 then r:align() end
      local from = r:at()
      local value = r:number(least, most)
      tree:add(f, r:since(from), value)
      return value
    end
  end
end

local function Boolean(name)
  local f = field("mapgw." .. name, "bool")
  return function(r, tree)
    local from = r:at()
    local value = r:bits(1)
    tree:add(f, r:since(from), value == 1)
  end
end

-- Octets passes its value and its item to explain, if there is one.
local function Octets(least, most, explain)
  return function(name)
    local f = field("mapgw." .. name, "bytes")
    return function(r, tree)
      local value = least and r:take(r:number(least, most)) or r:string()
      local item = value:len() > 0 and tree:add(f, value) or tree:add(value, name .. ": none")
      if explain then explain(r, value, item) end
      return value
    end
  end
end

local addition = field("mapgw.unknown_addition", "none")

-- Runs body under a new item that covers what it reads.
local function nested(r, tree, f, body)
  local from = r:at()
  local item = tree:add(f, slice(r.octets, from, 0))
  body(item)
  item:set_len(math.ceil(r.bit / 8) - from)
end

local function skip_additions(r, tree)
  local present = 0
  for _ = 1, r:flag() and r:length() or r:bits(6) + 1 do present = present + r:bits(1) end
  for _ = 1, present do tree:add(addition, r:string()) end
end

-- A component is {name, type}, and may be `optional`. A sequence that is not `closed` is extensible.
local function Sequence(components)
  return function(name)
    local f, decoders = field("mapgw." .. name, "none"), {}
    for i, c in ipairs(components) do decoders[i] = c[2](c[1]) end
    return function(r, tree)
      nested(r, tree, f, function(item)
        local extended, present = not components.closed and r:flag(), {}
        for i, c in ipairs(components) do present[i] = not c.optional or r:flag() end
        for i, decode in ipairs(decoders) do
          if present[i] then decode(r, item) end
        end
        if extended then skip_additions(r, item) end
      end)
    end
  end
end

-- An alternative is {name, type}, or {name} for NULL. Choice returns the name.
local function Choice(alternatives)
  return function(name)
    local f, decoders = field("mapgw." .. name, "string"), {}
    for i, a in ipairs(alternatives) do decoders[i] = a[2] and a[2](a[1]) end
    return function(r, tree)
      local from = r:at()
      if not alternatives.closed and r:flag() then
        if r:flag() then r:string() else r:bits(6) end
        r:string()
        tree:add(f, r:since(from), "unknown")
        return "unknown"
      end
      local i = r:number(1, #alternatives)
      if not alternatives[i] then error("there is no such " .. name, 0) end
      tree:add(f, r:since(from), alternatives[i][1])
      if decoders[i] then decoders[i](r, tree) end
      return alternatives[i][1]
    end
  end
end

local function List(element_name, Element)
  return function()
    local decode = Element(element_name)
    return function(r, tree)
      repeat
        local n, more = r:length()
        for _ = 1, n do decode(r, tree) end
      until not more
    end
  end
end
