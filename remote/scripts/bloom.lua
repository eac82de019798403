-- The Bloom filter's bitmap: a 48-byte header "1 hashes bits token", padded with
-- spaces, and then the bits. One key holds both, so neither outlives the other.
--
-- Takes from record.lua: int, callFixingType.

local BLOOM_HEADER = 48 -- bytes

-- Returns the filter stored at a key, or nil if it is missing or damaged.
local function openBloom(key)
  local header = callFixingType('GETRANGE', key, '0', '47') -- BLOOM_HEADER bytes
  if header == '' then return nil end
  local hashes, bits, token = match(header, '^1 (%d+) (%d+) (%w+) ')
  if not hashes or call('STRLEN', key) ~= BLOOM_HEADER + bits / 8 then return nil end
  local bloom = { key = key, hashes = tonumber(hashes), bits = tonumber(bits), token = token }

  -- Returns the offsets of a name's bits. It must agree with Build.Add in filter.go.
  local function offsetsOf(name)
    local sum = redis.sha1hex(name)
    local at, step = tonumber(string.sub(sum, 1, 8), 16), tonumber(string.sub(sum, 9, 16), 16)
    local offsets = {}
    for i = 0, bloom.hashes - 1 do offsets[i + 1] = BLOOM_HEADER * 8 + (at + i * step + i * i) % bloom.bits end
    return offsets
  end

  function bloom.add(name)
    for _, offset in ipairs(offsetsOf(name)) do call('SETBIT', key, int(offset), '1') end
  end

  function bloom.mayContain(name)
    for _, offset in ipairs(offsetsOf(name)) do
      if call('GETBIT', key, int(offset)) == 0 then return false end
    end
    return true
  end

  return bloom
end
