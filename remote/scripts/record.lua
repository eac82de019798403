-- The start of every script: reads the partition record, notices lost history,
-- and builds the reply.
--
-- Redis has no imports, so a script is several files joined. Only the last one
-- reads KEYS and ARGV, and it names them at its top. The files before it define
-- constants and functions, which are handed the state that they work on.
-- docs/protocol.md describes the keys and the fields of the record.
--
-- Every script starts with the same keys and argument:
--
-- KEYS[1]  The partition record. The other keys share its prefix, and so its slot.
-- KEYS[2]  A key that never exists. A cluster refuses a script with a missing key
--          while its slot migrates, when the partition is split over two servers.
-- ARGV[1]  The caller's claims. These are three parts in order, each optional:
--            "node:epoch:seq,"   the caller's id and its own last write
--            "epoch term seq ,"  the furthest position seen, once for each term
--            "watch-replicas"    the caller uses Sentinel; see watchReplicas

local RECORD_LIFE = 86400000 -- milliseconds

-- A tag stays in "lagging" this many milliseconds past the end of its lag. A
-- value's tags are known only after its load, and a slow load must still find them.
local TAG_LAG_RETENTION = 600000

-- Formats an integer exactly. Concatenation and tostring keep only 14 digits.
local function int(n) return string.format('%d', n) end

-- Redis's clock is read at most once, so that a whole script sees one time.
local time
local function micros()
  time = time or redis.call('TIME')
  return time[1] * 1000000 + time[2]
end
local function millis() return math.floor(micros() / 1000) end

-- Like redis.call, but a key of the wrong type is deleted and the command run
-- again. Otherwise one stray key would make every script fail until it expired.
local function callFixingType(command, key, ...)
  local reply = redis.pcall(command, key, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if string.find(reply.err, 'WRONGTYPE', 1, true) then redis.call('DEL', key) end
  return redis.call(command, key, ...)
end

-- Returns the table that other functions take as `part`. A function that changes
-- one of these fields in Redis changes it in the table too. The numbers may be nil
-- until checkHistory has run.
local function readPartition(recordKey)
  local fields = callFixingType('HMGET', recordKey, 'epoch', 'term', 'seq', 'cleared', 'tagged', 'settling')
  return {
    record = recordKey,
    prefix = string.sub(recordKey, 1, -10), -- without "partition"
    epoch = tonumber(fields[1]),
    term = tonumber(fields[2]),
    seq = tonumber(fields[3]),
    cleared = tonumber(fields[4]),
    tagged = tonumber(fields[5]),
    settling = tonumber(fields[6]), -- nil unless the server has just changed
    -- checkHistory may add:
    --   identified    it asked which server this is, and may have changed the record
    --   usesReceipts  the server would not say; see receiptLost
    --   node          the caller's id, if the claims give one
  }
end

-- Reads a numeric field of the record that readPartition leaves out, or 0.
local function recordField(part, name) return tonumber(redis.call('HGET', part.record, name) or 0) or 0 end

local function recordExists(part) return part.epoch and part.term and part.seq and part.cleared and part.tagged end

-- Whether the record is missing, or the caller has seen a write that it does not
-- account for. A claim on an earlier epoch is ignored: those values are void already.
local function historyLost(part, claims)
  if not recordExists(part) then return true end
  for e, t, s in string.gmatch(claims, '(%d+) (%d+) (%d+)') do
    local epoch, term, seq = tonumber(e), tonumber(t), tonumber(s)
    if epoch > part.epoch then return true end
    if epoch == part.epoch then
      if term == part.term then
        if seq > part.seq then return true end
      elseif term ~= recordField(part, 'last_term') or seq > recordField(part, 'last_seq') then
        return true
      end
    end
  end
  return false
end

-- Whether a node's last write, at the given epoch and seq, is missing from "receipts".
-- Where INFO is not allowed, a change of server goes unseen, and later writes can
-- reuse the seq of a lost one. Each writer therefore leaves a receipt to look for.
local function receiptLost(part, node, epoch, seq)
  return epoch == part.epoch and tonumber(callFixingType('ZSCORE', part.prefix .. 'receipts', node) or 0) < seq
end

-- Returns the server's run_id, or false where INFO is not allowed.
local function serverID()
  local info = redis.pcall('INFO', 'server')
  local at = type(info) == 'string' and string.find(info, 'run_id:', 1, true)
  return at and string.sub(info, at + 7, at + 46)
end

-- Records that another server has taken over, and how far the last one had got.
local function startTerm(part)
  local lastTerm = part.term
  part.term = math.max(micros(), lastTerm + 1)
  part.settling = millis()
  redis.call('HSET', part.record, 'term', int(part.term), 'last_term', int(lastTerm), 'last_seq', int(part.seq),
    'settling', int(part.settling))
end

-- Voids every value of the partition. The new epoch is later than any that the
-- record or the caller knows of, even if Redis's clock has gone back.
local function startEpoch(part, claims)
  local epoch = math.max(micros(), (part.epoch or 0) + 1, (part.term or 0) + 1)
  for claimed in string.gmatch(claims, '(%d+) %d+ %d+') do epoch = math.max(epoch, claimed + 1) end
  part.epoch, part.term, part.seq, part.cleared, part.tagged = epoch, epoch, 1, 0, 0
  -- HSET comes first so that a server out of memory refuses all of this or none.
  redis.call('HSET', part.record, 'epoch', int(epoch), 'term', int(epoch), 'seq', 1, 'cleared', 0, 'tagged', 0,
    'tag_floor', 0, 'last_term', 0, 'last_seq', 0, 'born', int(millis()), 'format', 1)
  redis.call('PEXPIRE', part.record, RECORD_LIFE)
  local prefix = part.prefix
  redis.call('DEL', prefix .. 'tags', prefix .. 'receipts', prefix .. 'filter', prefix .. 'filter-next')
end

-- Stops reads for a while if the server has lost a replica. Sentinel promotes a
-- replica without telling its primary, which goes on answering the clients that
-- have yet to switch. The replica's leaving is the only sign that the primary gets.
local function watchReplicas(part)
  local info = redis.pcall('INFO', 'replication')
  local now = type(info) == 'string' and tonumber(string.match(info, 'connected_slaves:(%d+)'))
  local before = recordField(part, 'replicas')
  if not now or now == before then return end
  if now < before then
    part.settling = millis()
    redis.call('HSET', part.record, 'settling', int(part.settling))
  end
  redis.call('HSET', part.record, 'replicas', now)
end

-- Values for checkHistory's last parameter. INFO is slow, so ordinary reads ask
-- which server this is only when something is wrong. Writes always ask: on a new
-- server, a write that reused the seq of a lost one would hide the loss.
local IDENTIFY_ALWAYS, IDENTIFY_IF_LOST = true, false

-- Holds the record against the caller's claims. Starts a new term if the server
-- has changed, and a new epoch if history was lost. Every script calls this before
-- it uses the partition's position.
local function checkHistory(part, claims, alwaysIdentify)
  if not alwaysIdentify and not historyLost(part, claims) then return end
  local server = serverID()
  local lastServer = recordExists(part) and redis.call('HGET', part.record, 'server')
  local node, writeEpoch, writeSeq = string.match(claims, '^(%w+):(%d+):(%d+),')
  part.identified, part.usesReceipts, part.node = true, not server, node

  if server and lastServer and server ~= lastServer then startTerm(part) end
  local ownWriteLost = part.usesReceipts and node and receiptLost(part, node, tonumber(writeEpoch), tonumber(writeSeq))
  if ownWriteLost or historyLost(part, claims) then startEpoch(part, claims) end
  if server and server ~= lastServer then redis.call('HSET', part.record, 'server', server) end
  if string.find(claims, 'watch-replicas', 1, true) then watchReplicas(part) end
end

-- A reply is a flat list: epoch, term, seq, a flag whose meaning each script gives,
-- and then three fields for each item.
local function newReply() return { 0, 0, 0, 0 } end

-- Appends one item's fields. The second and third default to 0.
local function addItem(reply, first, second, third)
  local n = #reply
  reply[n + 1], reply[n + 2], reply[n + 3] = first, second or 0, third or 0
end

-- Completes the reply. If the record may have changed, this also renews "head",
-- the copy of the record that a plain read gets in the same MGET as a value.
local function finish(part, reply, flag)
  if part.identified then
    local head = part.settling and 'settling'
      or string.format('1 %d %d %d %d %d ', part.epoch, part.term, part.seq, part.cleared, part.tagged)
    redis.call('SET', part.prefix .. 'head', head, 'PX', RECORD_LIFE)
  end
  reply[1], reply[2], reply[3], reply[4] = part.epoch, part.term, part.seq, flag and 1 or 0
  return reply
end
