import type { FC } from 'hono/jsx'
import type { SettingsChange } from '../../../../atproto/settings-record.ts'
import type { Settings } from '../../../../site/settings.ts'
import type { Form } from '../../forms.ts'
import { Checkbox, Field } from '../../ui/controls.tsx'

const HEADER_PARTS = ['name', 'value', 'path'] as const

/** The form's fields as they would be posted for these settings. */
export function formOfSettings(settings: Settings): Form {
  const headers = (settings.headers ?? []).flatMap((header, row) =>
    HEADER_PARTS.map((part) => [`header.${row}.${part}`, header[part] ?? '']),
  )
  return {
    cleanUrls: settings.cleanUrls === false ? undefined : 'on',
    directoryListing: settings.directoryListing ? 'on' : undefined,
    spaMode: settings.spaMode,
    custom404: settings.custom404,
    indexFiles: settings.indexFiles?.join(', '),
    ...Object.fromEntries(headers),
  }
}

function headersIn(form: Form): NonNullable<Settings['headers']> {
  const rows = Object.keys(form).flatMap((field) => /^header\.\d+\.(?=name$)/.exec(field) ?? [])
  return rows.flatMap((row) => {
    const [name = '', value = '', path] = HEADER_PARTS.map((part) => form[row + part]?.trim())
    return name === '' ? [] : { name, value, ...(path && { path }) }
  })
}

/** Includes every setting, so that an emptied field removes its setting. The values are validated on saving. */
export function settingsOfForm(form: Form): SettingsChange {
  const indexFiles = (form.indexFiles ?? '').split(',').flatMap((name) => name.trim() || [])
  const headers = headersIn(form)
  return {
    cleanUrls: form.cleanUrls !== undefined,
    directoryListing: form.directoryListing === undefined ? null : true,
    spaMode: form.spaMode?.trim() || null,
    custom404: form.custom404?.trim() || null,
    indexFiles: indexFiles.length > 0 ? indexFiles : null,
    headers: headers.length > 0 ? headers : null,
  }
}

const HeaderRows: FC<{ form: Form }> = ({ form }) => (
  <fieldset class="fields">
    <legend>Headers</legend>
    <small>Applied after the _headers file. Empty a name to remove its row; saving adds a blank one.</small>
    {[...headersIn(form), undefined].map((header, row) => (
      <div class="inline">
        <Field label="Header name" name={`header.${row}.name`} value={header?.name} placeholder="X-Frame-Options" />
        <Field label="Value" name={`header.${row}.value`} value={header?.value} placeholder="DENY" />
        <Field label="On paths" name={`header.${row}.path`} value={header?.path} placeholder="All, or as in /docs/*" />
      </div>
    ))}
  </fieldset>
)

export const SettingsForm: FC<{ action: string; form: Form }> = ({ action, form }) => (
  <form method="post" action={action} class="fields">
    <Checkbox name="cleanUrls" label="Clean URLs" hint="Serve page.html at /page." checked={!!form.cleanUrls} />
    <Checkbox
      name="directoryListing"
      label="List folders"
      hint="Show the files of a folder that has no index file."
      checked={!!form.directoryListing}
    />
    <div class="inline from-top">
      <Field
        label="Single-page app"
        name="spaMode"
        value={form.spaMode}
        hint="The file that answers every unknown path, such as index.html."
      />
      <Field label="Not-found page" name="custom404" value={form.custom404} hint="By default 404.html." />
      <Field label="Index files" name="indexFiles" value={form.indexFiles} hint="In order, with commas between." />
    </div>
    <HeaderRows form={form} />
    <div class="row">
      <button type="submit" class="primary">
        Save settings
      </button>
    </div>
  </form>
)
