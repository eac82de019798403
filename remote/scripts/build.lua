-- One step in building the filter. From "start" on, writes set their bits in the
-- next filter; "finish" merges in the builder's bits and puts it to use.
--
-- ARGV[2]  "start", "seize" (start even if another build runs), "extend", "finish" or "abandon"
-- ARGV[3]  "1 hashes bits token": the builder's token to start, and then the stamped one
-- ARGV[4]  milliseconds that the build, or the finished filter, lives
-- ARGV[5]  to finish, the builder's bitmap
--
-- Replies with 1 if the step was taken, else 0. For a start it adds the token,
-- stamped with the time so that a delayed copy of the start cannot revive a build that was ended.

open()
local step, key = ARGV[2], prefix .. 'filter-next'
local bits, token = string.match(ARGV[3], '^1 %d+ (%d+) (%w+)')
local bloom = openBloom(key)
local mine = bloom and string.sub(bloom.token, 1, #token) == token

if step == 'seize' or step == 'start' and (mine or not bloom) then
  if not mine then
    redis.call('SET', key, string.format('%-48s', ARGV[3] .. 'T' .. int(micros())), 'PX', ARGV[4])
    redis.call('SETBIT', key, int(BLOOM_HEADER * 8 + bits - 1), 0)
    -- The builder may pass a row before its open Update commits.
    bloom = openBloom(key)
    for _, name in ipairs(force('ZRANGEBYSCORE', prefix .. 'writers', int(millis()), '+inf')) do probe(bloom, name, true) end
  end
  add(1, bloom.token)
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
