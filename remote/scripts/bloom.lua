-- The Bloom filter's bitmap: a 48-byte header "1 hashes bits token", padded with
-- spaces, and then the bits. One key holds both, so neither outlives the other.
--
-- Takes from record.lua: int, callFixingType.

local BLOOM_HEADER = 48 -- bytes

-- Returns the filter stored at a key, or nil if it is missing or damaged.
local function openBloom(key)
  local header = callFixingType('GETRANGE', key, 0, BLOOM_HEADER - 1)
  if header == '' then return nil end
  local hashes, bits, token = match(header, '^1 (%d+) (%d+) (%w+) ')
  if hashes and call('STRLEN', key) == BLOOM_HEADER + bits / 8 then
    return { key = key, hashes = tonumber(hashes), bits = tonumber(bits), token = token }
  end
end

-- Returns the offsets of a name's bits. It must agree with Build.Add in filter.go.
local function bloomOffsets(bloom, name)
  local sum = redis.sha1hex(name)
  local at, step = tonumber(string.sub(sum, 1, 8), 16), tonumber(string.sub(sum, 9, 16), 16)
  local offsets = {}
  for i = 0, bloom.hashes - 1 do offsets[i + 1] = BLOOM_HEADER * 8 + (at + i * step + i * i) % bloom.bits end
  return offsets
end

local function bloomAdd(bloom, name)
  for _, offset in ipairs(bloomOffsets(bloom, name)) do call('SETBIT', bloom.key, int(offset), 1) end
end

local function bloomMayContain(bloom, name)
  for _, offset in ipairs(bloomOffsets(bloom, name)) do
    if call('GETBIT', bloom.key, int(offset)) == 0 then return false end
  end
  return true
end
