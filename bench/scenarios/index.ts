import { pds } from '../pds.ts'
import { admission } from './admission.ts'
import { bigSites } from './big-sites.ts'
import { caddyFront } from './caddy-front.ts'
import { deploy } from './deploy.ts'
import { embedded } from './embedded.ts'
import { invalidation } from './invalidation.ts'
import { isolation } from './isolation.ts'
import { manySites } from './many-sites.ts'
import { memory } from './memory.ts'
import { hot, large, warm } from './peers.ts'
import { prewarm } from './prewarm.ts'
import { scale } from './scale.ts'
import { workers } from './workers.ts'

/** Each takes a `Rig`, and gives figures. */
export const SCENARIOS = {
  hot,
  warm,
  large,
  'big-sites': bigSites,
  'many-sites': manySites,
  'caddy-front': caddyFront,
  memory,
  isolation,
  deploy,
  embedded,
  scale,
  prewarm,
  admission,
  workers,
  invalidation,
  pds,
}
