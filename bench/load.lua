-- For wrk. Asks for /combined-data and checks every answer. Arguments are name=value:
--   first, ids  the ids to cycle through      think  the longest pause before a request, in ms
--   graphql     ask as a GraphQL client does  frozen the user must be a default, and flagged as one
local QUERY = "query($u:Int!,$o:Int!,$p:Int!){user(id:$u){id name email} order(id:$o){id userId totalAmount} product(id:$p){id name price}}"
local USER = '{"user":{"id":%d,"name":"John Doe","email":"john.doe@example.com"},'
local REST = '"order":{"id":%d,"userId":1,"totalAmount":99.99},"product":{"id":%d,"name":"Wireless Headphones","price":149.99}}'
local options, serial, thread = {}, 0, nil
wrong = 0

function setup(made) thread = made end

function init(args)
  for _, argument in ipairs(args) do
    local name, value = argument:match("(%w+)=(.*)")
    options[name] = tonumber(value) or value
  end
  if options.think then delay = function() return math.random(0, options.think) end end
end

function request()
  serial = serial + 1
  local id = options.first + serial % options.ids
  if options.graphql then
    local body = string.format('{"query":"%s","variables":{"u":%d,"o":%d,"p":%d}}', QUERY, id, id + 1, id + 2)
    return "POST /graphql HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: " .. #body .. "\r\n\r\n" .. body
  end
  return string.format("GET /combined-data?userId=%d&orderId=%d&productId=%d HTTP/1.1\r\nHost: localhost\r\n\r\n", id, id + 1, id + 2)
end

function response(status, headers, body)
  local id = tonumber(body:match('"order":{"id":(%d+)') or 0) - 1
  local flag = headers["x-degraded-sources"]
  local isRight
  if options.frozen then
    isRight = (flag == "user=timeout" or flag == "user=circuit-open") and body:find(string.format(REST, id + 1, id + 2), 1, true)
  else
    isRight = not flag and body:find(string.format(USER .. REST, id, id + 1, id + 2), 1, true)
  end
  if status ~= 200 or not isRight then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"requests":%d,"seconds":%f,"p50":%f,"p99":%f,"wrong":%d}\n',
    summary.requests, summary.duration / 1e6, latency:percentile(50) / 1000, latency:percentile(99) / 1000,
    thread:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout))
end
