import type { FC } from 'hono/jsx'
import type { Source } from '../../../site/sources.ts'
import { SOURCES } from '../../../site/sources.ts'
import { Checkbox, Field } from './controls.tsx'
import { Icon } from './icon.tsx'

/** The form that assets/upload.js drives. Without `site` it makes a new one. */
export const DropZone: FC<{ site?: string; source: Source }> = ({ site, source }) => (
  <form class="fields" data-upload data-site={site}>
    {site === undefined && (
      <Field label="Site name" name="name" placeholder="my-site" hint={SOURCES[source].text.nameHint} />
    )}
    <div class="drop" data-drop>
      <Icon name="upload" />
      <div class="invitation" data-idle>
        <strong>Drop a folder or a zip here</strong>
        <p class="soft">{SOURCES[source].text.uploadHint}</p>
        <div class="row">
          <label class="button primary">
            Choose a folder
            <input class="unseen" type="file" webkitdirectory />
          </label>
          <label class="button">
            Choose a zip
            <input class="unseen" type="file" accept=".zip,.tar,.tgz,.gz" />
          </label>
        </div>
        <noscript>Uploading needs JavaScript. The command line and the API work without it.</noscript>
      </div>
      <div class="invitation" data-busy hidden>
        <strong role="status" data-step />
        <progress aria-label="Progress of the upload" />
        <p class="soft" data-amount />
        <button type="button" data-cancel>
          Cancel
        </button>
      </div>
    </div>
    <p class="callout bad" role="alert" data-problem hidden />
    <button type="submit" data-retry hidden>
      Try the same files again
    </button>
    {site !== undefined && SOURCES[source].hasPreviews && (
      <Checkbox
        name="preview"
        label="Preview first"
        hint="It gets a URL of its own, and the live site stays as it is."
      />
    )}
    <dialog class="dialog" role="alertdialog" aria-labelledby="question" aria-describedby="reasons" data-question>
      <div class="fields">
        <h2 id="question" data-title>
          Deploy these files?
        </h2>
        <div id="reasons" class="fields" data-reasons />
        <div class="row end">
          <button type="button" value="no" autofocus>
            Cancel
          </button>
          <button type="button" value="yes" class="danger">
            Deploy anyway
          </button>
        </div>
      </div>
    </dialog>
    <script type="module" src="/assets/upload.js" />
  </form>
)
