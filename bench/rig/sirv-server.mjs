// Serves the folder that it is given on a free loopback port, and prints the port.
import { createServer } from 'node:http'
import sirv from '../../test/services/node_modules/sirv/build.mjs'

const server = createServer(sirv(process.argv[2], { etag: true }))
server.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}`))
