import { writeFileSync } from 'node:fs'
import { Argument, Command } from 'commander'
import { flagValue } from '../src/cli/commands/flags.ts'
import { wholeNumber } from '../src/server/config/values.ts'
import { startPostgres } from '../test/support/postgres.ts'
import { drawChart } from './chart.ts'
import { timed } from './figures.ts'
import { formatReport } from './report.ts'
import { describeMachine } from './rig/machine.ts'
import { need, Rig } from './rig/rig.ts'
import { SCENARIOS } from './scenarios/index.ts'

/** A scenario that fails is reported, and the others still run. After a signal the one under way is the last. */
async function runScenarios(names, options) {
  const { rounds, seconds } = options
  const report = { machine: describeMachine(), rounds, seconds, races: [], figures: [], failures: [] }
  need('initdb', 'postgresql')
  const postgres = await startPostgres()
  let [rig, isInterrupted] = [undefined, false]
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => {
      isInterrupted = true
      rig?.stop()
    })
  }
  for (const scenario of names) {
    if (isInterrupted) break
    rig = new Rig(options, postgres)
    const took = await timed(async () => {
      try {
        report.figures.push(...(await SCENARIOS[scenario](rig)).map((figure) => ({ scenario, ...figure })))
        report.races.push(...rig.races)
      } catch (error) {
        report.failures.push({ scenario, message: isInterrupted ? 'interrupted' : error.message })
      }
      await rig.stop()
    })
    console.error(`${scenario} took ${Math.round(took)} s`)
  }
  await postgres.stop()
  return report
}

async function bench(names, options) {
  const report = await runScenarios(names.length > 0 ? names : Object.keys(SCENARIOS), options)
  process.stdout.write(`\n${formatReport(report)}`)
  if (options.json) writeFileSync(options.json, `${JSON.stringify(report, null, 2)}\n`)
  if (options.svg) writeFileSync(options.svg, drawChart(report))
  if (report.failures.length > 0) process.exitCode = 1
}

await new Command('npm run bench --')
  .description('Measures Fenlight beside nginx, Caddy and sirv. Needs Linux, and two cores that are otherwise idle.')
  .addArgument(new Argument('[scenarios...]', 'all of them, if none is named').choices(Object.keys(SCENARIOS)))
  .option('--rounds <n>', 'how often each thing is measured', flagValue(wholeNumber(1, 50)), 3)
  .option('--seconds <n>', 'how long each load lasts', flagValue(wholeNumber(1, 60)), 2)
  .option('--embedded', 'run deploy, scale and prewarm on the embedded database, not on Postgres')
  .option('--json <file>', 'write the results, with every round of each load')
  .option('--svg <file>', 'draw the rates beside those of the peers')
  .action(bench)
  .parseAsync()
