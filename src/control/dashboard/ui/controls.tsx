import { randomUUID } from 'node:crypto'
import type { Child, FC, PropsWithChildren } from 'hono/jsx'
import type { JSX } from 'hono/jsx/jsx-runtime'
import { Icon } from './icon.tsx'

type Values = Readonly<Record<string, string>>

/** For names, paths and secrets, which a phone must not autocorrect. */
export const NO_AUTOCORRECT = { autocomplete: 'off', autocapitalize: 'none', spellcheck: false } as const

type FieldProps = { label: string; hint?: Child } & JSX.IntrinsicElements['input']

export const Field: FC<FieldProps> = ({ label, hint, ...input }) => {
  const id = randomUUID()
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input id={id} type="text" aria-describedby={hint ? `${id}-hint` : undefined} {...NO_AUTOCORRECT} {...input} />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  )
}

export const Checkbox: FC<{ name: string; label: string; hint: string; checked?: boolean }> = (props) => (
  <label class="check">
    <input type="checkbox" name={props.name} checked={props.checked} />
    <span>
      {props.label}
      <small>{props.hint}</small>
    </span>
  </label>
)

/** Posts the name of a site as `site`, or nothing for `none`. */
export const SitePicker: FC<{ label: string; none: string; names: readonly string[]; chosen?: string | null }> = ({
  label,
  none,
  names,
  chosen,
}) => (
  <div class="field">
    <label for="site">{label}</label>
    <select id="site" name="site">
      <option value="">{none}</option>
      {[...new Set(chosen ? [...names, chosen] : names)].map((name) => (
        <option value={name} selected={name === chosen}>
          {name}
        </option>
      ))}
    </select>
  </div>
)

const Hidden: FC<{ values?: Values }> = ({ values = {} }) => (
  <>
    {Object.entries(values).map(([name, value]) => (
      <input type="hidden" name={name} value={value} />
    ))}
  </>
)

/** A button that posts its own form. */
export const Action: FC<PropsWithChildren<{ to: string; values?: Values; style?: string }>> = (props) => (
  <form method="post" action={props.to}>
    <Hidden values={props.values} />
    <button type="submit" class={props.style}>
      {props.children}
    </button>
  </form>
)

interface ConfirmProps {
  readonly to: string
  readonly values?: Values
  readonly label: string
  readonly question: string
  readonly danger?: boolean
}

/** A button that asks for confirmation. It works without JavaScript. */
export const Confirm: FC<PropsWithChildren<ConfirmProps>> = ({ to, values, label, question, danger, children }) => {
  const id = randomUUID()
  return (
    <>
      <button type="button" class={danger ? 'risky' : undefined} popovertarget={id}>
        {label}
      </button>
      <div id={id} class="dialog" popover="auto" role="dialog" aria-label={question}>
        <form method="post" action={to} class="fields">
          <h2>{question}</h2>
          <Hidden values={values} />
          {children}
          <div class="row end">
            <button type="button" popovertarget={id} popovertargetaction="hide" autofocus>
              Cancel
            </button>
            <button type="submit" class={danger ? 'danger' : 'primary'}>
              {label}
            </button>
          </div>
        </form>
      </div>
    </>
  )
}

/** Without script, one click selects the text. */
export const Copyable: FC<{ text: string; what: string }> = ({ text, what }) => (
  <span class="copyable">
    <code>{text}</code>
    <button type="button" hidden data-copy={text} aria-label={`Copy ${what}`} title="Copy">
      <Icon name="copy" />
      <Icon name="check" />
    </button>
  </span>
)

export const SearchBox: FC<{ label: string; value: string; values?: Values }> = ({ label, value, values }) => (
  <search>
    <form class="search">
      <Hidden values={values} />
      <input type="search" name="q" value={value} aria-label={label} placeholder={label} {...NO_AUTOCORRECT} />
      <button type="submit">
        <Icon name="search" />
        Search
      </button>
    </form>
  </search>
)
