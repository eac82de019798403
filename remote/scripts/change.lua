-- The write rule, for keys, tags and Clear.
--
-- ARGV[2]  the channel prefix, "cache-update:NAME:"
-- ARGV[3]  the partition's slot
-- ARGV[4]  the schema whose value to delete; the version key voids the others
-- ARGV[5]  milliseconds of replica lag

local MAX_TAGS, MAX_RECEIPTS, VERSION_LIFE = 10000, 10000, 60000
local schema, lag = ARGV[4], tonumber(ARGV[5])
local messages, blooms = {}, nil

local function advance(op, name)
  seq = redis.call('HINCRBY', record, 'seq', 1)
  messages[#messages + 1] = { name, string.format('1 %s %d %d %d %d %d', op, tonumber(ARGV[3]), epoch, term, seq, micros()) }
end

-- Nothing rolls back, so messages go last. Returns whether one was refused.
local function publish()
  if anonymous and node then
    local key = prefix .. 'receipts'
    if force('ZADD', key, int(seq), node) == 1 then redis.call('ZREMRANGEBYRANK', key, 0, -MAX_RECEIPTS - 1) end
    redis.call('PEXPIRE', key, RECORD_LIFE)
  end
  local refused = false
  for _, m in ipairs(messages) do
    refused = type(redis.pcall('PUBLISH', ARGV[2] .. m[1], m[2])) == 'table' or refused
  end
  return refused
end

-- Keeps a member in a sorted set for at least life milliseconds.
local function hold(key, member, life)
  force('ZREMRANGEBYSCORE', key, '-inf', int(millis()))
  local ends = math.max(millis() + life, tonumber(redis.call('ZSCORE', key, member) or 0))
  redis.call('ZADD', key, int(ends), member)
  redis.call('PEXPIRE', key, int(math.max(life, redis.call('PTTL', key))))
end

local function extend(name, ends)
  if ends > field(name) then redis.call('HSET', record, name, int(ends)) end
end

-- Marks a key for an Update. A filter build takes the marked keys from "writers".
local function mark(name, token, life)
  hold(prefix .. 'writing:' .. name, token, life)
  hold(prefix .. 'writers', name, life)
end

-- Marks a key ("k" and its name) or a tag ("t" and its hex) as one that loads may
-- still see unchanged.
local function markLag(member, life, extra)
  if life == 0 then return end
  local key = prefix .. 'lagging'
  if force('ZCARD', key) == 0 then extend('lag_all', field('lag_some')) end
  extend('lag_some', millis() + life)
  hold(key, member, life + extra)
end

-- DEL comes first: it lets the rest run on a server that is out of memory.
local function changeKey(op, name, life)
  redis.call('DEL', prefix .. 'value:' .. schema .. ':' .. name, prefix .. 'lease:' .. name)
  blooms = blooms or { live = openBloom(prefix .. 'filter'), next = openBloom(prefix .. 'filter-next') }
  for _, bloom in pairs(blooms) do probe(bloom, name, true) end
  advance(op, name)
  redis.call('SET', prefix .. 'version:' .. name, int(seq), 'PX', int(life + VERSION_LIFE))
  markLag('k' .. name, lag, 0)
end

-- A tag missing from the set counts as written at tag_floor.
local function changeTag(tag)
  local key = prefix .. 'tags'
  if force('ZCARD', key) == 0 then redis.call('HSET', record, 'tag_floor', int(tagged)) end
  advance('tag', tag)
  tagged = seq
  redis.call('HSET', record, 'tagged', int(seq))
  local hex = {}
  for i = 1, #tag do hex[i] = string.format('%02x', string.byte(tag, i)) end
  redis.call('ZADD', key, int(seq), table.concat(hex))
  redis.call('PEXPIRE', key, RECORD_LIFE)
  if redis.call('ZCARD', key) > MAX_TAGS then
    local oldest = redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')
    redis.call('HSET', record, 'tag_floor', int(tonumber(oldest[2])))
    redis.call('ZREM', key, oldest[1])
  end
  markLag('t' .. table.concat(hex), lag, TAG_MARK_EXTRA)
end

-- A Clear may stand for rows that nobody named, so the filter goes too.
local function clear()
  redis.call('DEL', prefix .. 'filter', prefix .. 'filter-next')
  blooms = nil
  advance('clear', '')
  cleared = seq
  redis.call('HSET', record, 'cleared', int(seq))
  if lag > 0 then extend('lag_all', millis() + lag) end
end
