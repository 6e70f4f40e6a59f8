import type { SiteSummary } from '../catalog/sites/sites.ts'
import { hostOfDomain, isSubdomainLabel } from '../site/host.ts'

const MAX_LABEL_LENGTH = 63

type Addressable = Pick<SiteSummary, 'did' | 'name' | 'domains'>

/** Builds the public URLs of domains, sites and deploys. */
export class Addresses {
  /** `edgeUrl` gives the scheme and the port. */
  constructor(
    readonly baseHost: string,
    private readonly edgeUrl: URL,
  ) {}

  /** `name` is a stored domain name. */
  domain(name: string): string {
    const { protocol, port } = this.edgeUrl
    return `${protocol}//${hostOfDomain(name, this.baseHost)}${port && `:${port}`}/`
  }

  site({ did, name, domains: [domain] }: Addressable): string {
    return domain === undefined ? `${this.domain('sites')}${did}/${name}/` : this.domain(domain)
  }

  deploy({ did, name, domains }: Addressable, id: string): string {
    const labels = domains.filter(isSubdomainLabel).map((label) => `${id}--${label}`)
    const label = labels.find(({ length }) => length <= MAX_LABEL_LENGTH)
    return label === undefined ? `${this.domain('sites')}${did}/${name}@${id}/` : this.domain(label)
  }
}
