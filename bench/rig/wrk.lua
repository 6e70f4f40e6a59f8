-- Takes a file with a host and a path on each line, and asks for them in turn. Prints the result as JSON.

function init(args)
  local requests, at = {}, 0
  for line in io.lines(args[1]) do
    wrk.headers.Host, wrk.path = line:match("(%S+) (%S+)")
    requests[#requests + 1] = wrk.format()
  end
  -- Without this function wrk sends the one request from C, which is faster.
  if #requests > 1 then
    request = function()
      at = at % #requests + 1
      return requests[at]
    end
  end
end

function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests":%.0f,"bytes":%.0f,"seconds":%f,"p99Ms":%f,"errors":%d}',
    summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e3,
    e.connect + e.read + e.write + e.status + e.timeout))
end
