import type { FC } from 'hono/jsx'
import { BarePage } from '../ui/layout.tsx'

const TITLES: Readonly<Record<number, string>> = { 401: 'You are signed out', 403: 'Not allowed', 404: 'Not found' }

export const ProblemPage: FC<{ brand: string; status: number; message: string }> = ({ brand, status, message }) => {
  const title = TITLES[status] ?? (status < 500 ? 'That did not work' : 'Something went wrong')
  return (
    <BarePage title={title} brand={brand}>
      <h1>{title}</h1>
      <p class="soft">{message}</p>
      <a class="button primary" href="/">
        {status === 401 ? 'Sign in' : 'Go to your sites'}
      </a>
    </BarePage>
  )
}
