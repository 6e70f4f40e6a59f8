import type { FC } from 'hono/jsx'
import type { Form } from '../forms.ts'
import { Callout } from '../ui/blocks.tsx'
import { Copyable, Field } from '../ui/controls.tsx'
import { BarePage } from '../ui/layout.tsx'

export const SignIn: FC<{ brand: string; typed: Form; problem?: string }> = ({ brand, typed, problem }) => (
  <BarePage title="Sign in" brand={brand}>
    <h1>Sign in to {brand}</h1>
    <p class="soft">Drop a folder, and it is a website.</p>
    {problem && (
      <Callout tone="bad" live>
        {problem}
      </Callout>
    )}
    <div class="card">
      <form method="post" action="/sign-in/owner" class="fields">
        <input type="hidden" name="next" value={typed.next} />
        <Field
          label="Your handle"
          name="handle"
          value={typed.handle}
          placeholder="you.bsky.social"
          hint="Any AT Protocol account, such as one from Bluesky."
          required
        />
        <button type="submit" class="primary">
          Continue
        </button>
      </form>
      <h2 class="divider">or, if you run this server</h2>
      <form method="post" action="/sign-in/operator" class="fields">
        <input type="hidden" name="next" value={typed.next} />
        <Field
          label="Name"
          name="name"
          value={typed.name}
          autocomplete="username"
          placeholder="Not needed with the admin token"
        />
        <Field
          label="Password or admin token"
          name="password"
          type="password"
          autocomplete="current-password"
          hint="The token is in the file admin-token in the data folder, unless ADMIN_TOKEN sets it."
          required
        />
        <button type="submit">Sign in as operator</button>
      </form>
    </div>
  </BarePage>
)

export const GoToPds: FC<{ brand: string; url: URL }> = ({ brand, url }) => (
  <BarePage title="Signing in" brand={brand}>
    <h1>Taking you to {url.host}</h1>
    <p class="soft">You sign in there, and {brand} never sees your password.</p>
    <a class="button primary" href={url.href}>
      Continue
    </a>
  </BarePage>
)

/** The reference PDS refuses a browser that follows a link from the same domain, but accepts a pasted address. */
export const PastePdsUrl: FC<{ brand: string; url: URL }> = ({ brand, url }) => (
  <BarePage title="Signing in" brand={brand}>
    <h1>Paste this into the address bar</h1>
    <p class="soft">
      Your PDS shares a domain with {brand}, so it may refuse a <a href={url.href}>link from here</a>.
    </p>
    <Copyable text={url.href} what="the address" />
  </BarePage>
)
