-- The Bloom filter's bitmap: a 48-byte header "1 hashes bits token", padded with
-- spaces, and then the bits. One key holds both, so neither outlives the other.

local BLOOM_HEADER = 48

local function openBloom(key)
  local hashes, bits, token = string.match(force('GETRANGE', key, 0, BLOOM_HEADER - 1), '^1 (%d+) (%d+) (%w+) ')
  if hashes and redis.call('STRLEN', key) == BLOOM_HEADER + bits / 8 then
    return { key = key, hashes = tonumber(hashes), bits = tonumber(bits), token = token }
  end
end

-- Tests a name's bits or, with set, sets them.
local function probe(bloom, name, set)
  local sum = redis.sha1hex(name)
  local at, step = tonumber(string.sub(sum, 1, 8), 16), tonumber(string.sub(sum, 9, 16), 16)
  for i = 0, bloom.hashes - 1 do
    local offset = int(BLOOM_HEADER * 8 + (at + i * step + i * i) % bloom.bits)
    if set then
      redis.call('SETBIT', bloom.key, offset, 1)
    elseif redis.call('GETBIT', bloom.key, offset) == 0 then
      return false
    end
  end
  return true
end
