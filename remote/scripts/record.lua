-- The start of every script: opens the partition record and notices lost history.
--
-- KEYS[1]  the partition record. The other keys share its prefix, and so its slot.
-- KEYS[2]  a key that never exists. A cluster refuses a script with a missing key
--          while its slot migrates, when the partition is split over two servers.
-- ARGV[1]  the caller's claims: "epoch term seq," for each term that it has seen,
--          after "node:epoch:seq," for its own last write, and before "R" to watch replicas.

local RECORD_LIFE = 86400000
local TAG_MARK_EXTRA = 600000 -- a tag's mark is kept this long past its end, for slow loads to find
local record = KEYS[1]
local prefix = string.sub(record, 1, -10)

-- Concatenation and tostring keep only 14 digits.
local function int(n) return string.format('%d', n) end

local time
local function micros()
  time = time or redis.call('TIME')
  return time[1] * 1000000 + time[2]
end
local function millis() return math.floor(micros() / 1000) end

-- Runs a command on a key of ours, replacing a key of the wrong type.
local function force(command, key, ...)
  local reply = redis.pcall(command, key, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if string.find(reply.err, 'WRONGTYPE', 1, true) then redis.call('DEL', key) end
  return redis.call(command, key, ...)
end

local fields = force('HMGET', record, 'epoch', 'term', 'seq', 'cleared', 'tagged', 'settling')
local epoch, term, seq = tonumber(fields[1]), tonumber(fields[2]), tonumber(fields[3])
local cleared, tagged, settling = tonumber(fields[4]), tonumber(fields[5]), tonumber(fields[6])
local whole = epoch and term and seq and cleared and tagged

local function field(name) return tonumber(redis.call('HGET', record, name) or 0) or 0 end

-- Whether the caller has seen a write that this record does not account for.
-- Epochs grow with time, so a claim on an earlier one is settled.
local function lost()
  if not whole then return true end
  for e, t, s in string.gmatch(ARGV[1], '(%d+) (%d+) (%d+)') do
    e, t, s = tonumber(e), tonumber(t), tonumber(s)
    if e > epoch then return true end
    if e == epoch then
      if t == term then
        if s > seq then return true end
      elseif t ~= field('last_term') or s > field('last_seq') then
        return true
      end
    end
  end
  return false
end

-- Where INFO is not allowed, a change of server goes unseen, and other writes can
-- take the number of a lost one. Writers then leave receipts, and look for them.
local node, anonymous, opened
local function receiptLost()
  local id, e, s = string.match(ARGV[1], '^(%w+):(%d+):(%d+),')
  node = id
  return anonymous and tonumber(e) == epoch and tonumber(force('ZSCORE', prefix .. 'receipts', id or '') or 0) < tonumber(s or 0)
end

-- Sentinel promotes a replica without telling its primary, which goes on answering
-- the clients that have yet to switch. All that it can see is a replica leaving.
local function watchReplicas()
  local info = redis.pcall('INFO', 'replication')
  local now, before = type(info) == 'string' and tonumber(string.match(info, 'connected_slaves:(%d+)')), field('replicas')
  if not now or now == before then return end
  if now < before then
    settling = millis()
    redis.call('HSET', record, 'settling', int(settling))
  end
  redis.call('HSET', record, 'replicas', now)
end

-- Checks the record against the claims and, with identify, against the server.
-- Writes always identify: one that took the number of a lost write would hide it.
local function open(identify)
  if not identify and not lost() then return end
  local info = redis.pcall('INFO', 'server')
  local at = type(info) == 'string' and string.find(info, 'run_id:', 1, true)
  local server = at and string.sub(info, at + 7, at + 46)
  anonymous, opened = not server, true
  local known = whole and redis.call('HGET', record, 'server')

  if server and known and server ~= known then
    local last = term
    term, settling = math.max(micros(), term + 1), millis()
    redis.call('HSET', record, 'term', int(term), 'last_term', int(last), 'last_seq', int(seq), 'settling', int(settling))
  end
  if receiptLost() or lost() then
    epoch = math.max(micros(), (epoch or 0) + 1, (term or 0) + 1)
    for e in string.gmatch(ARGV[1], '(%d+) %d+ %d+') do epoch = math.max(epoch, e + 1) end
    term, seq, cleared, tagged = epoch, 1, 0, 0
    -- HSET comes first so that a server out of memory refuses the whole script.
    redis.call('HSET', record, 'epoch', int(epoch), 'term', int(term), 'seq', 1, 'cleared', 0, 'tagged', 0,
      'tag_floor', 0, 'last_term', 0, 'last_seq', 0, 'born', int(millis()), 'format', 1)
    redis.call('PEXPIRE', record, RECORD_LIFE)
    redis.call('DEL', prefix .. 'tags', prefix .. 'receipts', prefix .. 'filter', prefix .. 'filter-next')
  end
  if server and server ~= known then redis.call('HSET', record, 'server', server) end
  if string.sub(ARGV[1], -1) == 'R' then watchReplicas() end
end

-- Every reply starts with the partition's position and one flag.
local reply = { 0, 0, 0, 0 }
local function answer(flag)
  -- The head is a copy of the record that MGET can read together with a value.
  if opened then
    local head = settling and 'settling' or string.format('1 %d %d %d %d %d ', epoch, term, seq, cleared, tagged)
    redis.call('SET', prefix .. 'head', head, 'PX', RECORD_LIFE)
  end
  reply[1], reply[2], reply[3], reply[4] = epoch, term, seq, flag and 1 or 0
  return reply
end
local function add(a, b, c)
  local n = #reply
  reply[n + 1], reply[n + 2], reply[n + 3] = a, b or 0, c or 0
end
