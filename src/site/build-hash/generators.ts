/** Folders and name forms that a generator keeps for hashed files. */
const RESERVED = [
  // Next: Turbopack's 13 characters, webpack's hex, and a folder named for the build.
  /(?:^|\/)_next\/static\/(?:immutable\/)?(?:chunks|css|media)\/(?:.*[/.-])?(?:[\da-f]{8,}|[0-4][\da-z_.~-]{12})(?:-s)?(?:\.p)?\.\w+$/,
  /(?:^|\/)_next\/static\/(?:[\w-]{21}|[\da-f]{40})\/_\w+Manifest\.js$/,
  // Nuxt, SvelteKit and Astro. Eight small letters are a word, as in `manifest.js`. Astro adds a picture's options.
  /(?:^|\/)(?:_nuxt|_astro|_app\/immutable\/\w+)\/(?:[^/]+\.)?(?![a-z]{8}\.)[\w-]{8}(?:_\w{1,7})?\.\w+$/,
  /(?:^|\/)_nuxt\/builds\/meta\/[\da-f-]{36}\.json$/,
  /(?:^|\/)_astro\/fonts\/[\da-f]{16}\.\w+$/,
  // Docusaurus
  /(?:^|\/)assets\/(?:images|files|fonts|medias)\/[^/]+-[\da-f]{32}\.\w+$/,
  // Hugo: a processed picture, in its new and old form, and a fingerprint.
  /_hu(?:_[\da-f]{12,16}|[\da-f]{32}_\w+)\.\w+$/,
  /[^/]\.(?:[\da-f]{32}){1,4}(?:\.min)?\.\w+$/,
  // webpack's name for an asset, and esbuild's for shared code.
  /(?:^|\/)(?=\d*[a-f])[\da-f]{20}\.\w+$/,
  /(?:^|\/)chunk-[A-Z2-7]{8}\.(?:m?js|css)$/,
]

export const isReservedByGenerator = (file: string): boolean => RESERVED.some((form) => form.test(file))
