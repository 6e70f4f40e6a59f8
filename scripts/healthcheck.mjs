// The image's health check. It is not told the container's role, so it asks the port of each.
const { PORT, PORT_CONTROL, HEALTH_PORT } = process.env

async function ask(port) {
  const response = await fetch(`http://127.0.0.1:${port}/health`, { signal: AbortSignal.timeout(3000) })
  if (!response.ok) throw new Error(await response.text())
}

try {
  await Promise.any([PORT || 3001, PORT_CONTROL || 8000, HEALTH_PORT || 3002].map(ask))
} catch ({ errors }) {
  for (const { message, cause } of errors) console.error(cause?.message ?? message)
  process.exitCode = 1
}
