import { chromium } from 'playwright-core'
import { findBinary } from './binaries.ts'

export const CHROMIUM = { chromium: 'chromium' }

/** Headless Chromium that can reach nothing but loopback. */
export const launchBrowser = () =>
  chromium.launch({
    executablePath: findBinary('chromium'),
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
    ],
  })
