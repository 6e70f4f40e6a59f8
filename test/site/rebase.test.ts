import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { expect, it } from 'vitest'
import { needsRebase, rebase } from '../../src/site/rebase.ts'

async function rebased(type, text, size) {
  const bytes = Buffer.from(text, 'latin1')
  const chunks = []
  for (let at = 0; at < bytes.length; at += size) chunks.push(bytes.subarray(at, at + size))
  return (await buffer(Readable.from(chunks).pipe(rebase(type, '/ann/blog')))).toString('latin1')
}

/** Each ^ stands where the prefix belongs, and each ~ where an attribute is switched off. */
it.each([
  ['text/html', `<A HREF="^/a" title="/t"><img src=^/b alt=/c><form action = ' ^/'>caf\xe9 /d`],
  ['text/html', '<a href="//cdn.test/a"><a href="/\\b"><a href="c"><a href="https://x.test/"><a href><a href="">'],
  ['text/html', '<a href="/ann/blog/a"><a href="/ann/blog"><a href="^/ann/blogs"><a href="^/ann">'],
  ['text/html', '<img srcset="^/a,b.png 1x,^/c.png 2x, d.png, ^/e.png"><video poster="^/p"><object data="^/o">'],
  ['text/html', '<!-- <a href="/a"> --><script src="^/s">"<a href=/b>"</script><textarea><a href="/c"></textarea>'],
  ['text/html', '<p style="background:url(&quot;^/a&quot;),url(^/b)"><a href="^&#x2F;c"><a href="&#47;&#47;d">'],
  ['text/html', '<svg><title/><style/><style>a{b:url(^/a)}</style></svg><a href="^/b"><title><a href="/c"></title>'],
  ['text/html', '<link ~integrity="a" href="^/a.css" REL="Preload Stylesheet"><link as=style href=b ~INTEGRITY=b />'],
  ['text/html', `<link ~integrity="a&#43;" title="${'t'.repeat(900)}" rel=stylesheet href=https://s.test/ann/blog/a>`],
  [
    'text/html',
    '<link rel=stylesheet href=//cdn.test/a integrity=a><link rel=stylesheet href=https://c.test integrity=a>',
  ],
  ['text/html', '<script src="^/a" integrity="a"></script><link rel=modulepreload href="^/a" integrity="a">'],
  ['application/xhtml+xml', '<script src="^/a"/><a href="^/b"/>'],
  ['text/html', '<style media="all">a<b{background:url(^/a)}</style>url(/b)'],
  ['text/css', `@import "^/a"; @IMPORT/**/'^/b'; @import url(^/c); a{b:URL( "^/d" ) url(//e) url(f) url(^/)}`],
  ['text/css', '/* url(/a) */a{content:"url(/b) \\" url(/c)";d:myurl(/e);f:url(data:a/*b) url(^/\xff)}'],
  ['text/css', 'a{b:image-set(url(^/a) 1x, "^/b" type("/c"));content:"/d"}'],
])('rebases %s %j however it is cut', async (type, marked) => {
  const padded = `${' '.repeat(300)}${marked}${' '.repeat(300)}`
  for (const size of [1, 7, 4096]) {
    expect(await rebased(type, padded.replace(/[~^]/g, ''), size)).toBe(
      padded.replaceAll('^', '/ann/blog').replaceAll('~', 'data-'),
    )
  }
})

it('lets a huge attribute through before it ends', () => {
  const stream = rebase('text/html', '/ann/blog')
  stream.write(`<img src="data:${'a'.repeat(200_000)}`)
  expect(stream.readableLength).toBeGreaterThan(199_000)
})

it('is for HTML and CSS only', () => {
  expect(['text/html; charset=utf-8', 'text/css', 'text/javascript'].map(needsRebase)).toEqual([true, true, false])
})
