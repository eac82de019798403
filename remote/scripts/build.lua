-- One step in building the filter. From "start" on, writes set their bits in the
-- next filter; "finish" merges in the builder's bits and puts it to use.
--
-- ARGV[2]  "start", "seize" (start even if another build runs), "extend", "finish" or "abandon"
-- ARGV[3]  the bitmap's header, which holds the builder's token
-- ARGV[4]  milliseconds that the build, or the finished filter, lives
-- ARGV[5]  to finish, the builder's bitmap
--
-- Replies with 1 if the step was taken, else 0, and for a start the milliseconds
-- until replicas have caught up with the last Clear.

open()
local step, header, key = ARGV[2], ARGV[3], prefix .. 'filter-next'
local bits, token = string.match(header, '^1 %d+ (%d+) (%w+) ')
local bloom = openBloom(key)
local mine = bloom and bloom.token == token

if step == 'seize' or step == 'start' and (mine or not bloom) then
  if not mine then
    redis.call('SET', key, header, 'PX', ARGV[4])
    redis.call('SETBIT', key, int(BLOOM_HEADER * 8 + bits - 1), 0)
    -- The builder may pass a row before its open Update commits.
    bloom = openBloom(key)
    for _, name in ipairs(force('ZRANGEBYSCORE', prefix .. 'writers', int(millis()), '+inf')) do probe(bloom, name, true) end
  end
  add(1, math.max(field('lag_until') - millis(), 0))
elseif not mine then
  add(0)
elseif step == 'extend' then
  add(redis.call('PEXPIRE', key, ARGV[4]))
elseif step == 'abandon' then
  add(redis.call('DEL', key))
else
  local live = prefix .. 'filter'
  redis.call('SET', live, ARGV[5], 'PX', ARGV[4])
  redis.call('BITOP', 'OR', live, live, key)
  redis.call('DEL', key)
  add(redis.call('PEXPIRE', live, ARGV[4]))
end
return answer()
