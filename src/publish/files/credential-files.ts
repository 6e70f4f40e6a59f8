/**
 * Files and folders in which common tools keep passwords, tokens and private keys, in any folder and letter case. `*`
 * is any part of a name. Not `*.env`, `*.key` or `*.pem`, which are also textures, slides and public keys.
 */
export const CREDENTIAL_FILES = [
  ['.env', '.env.*', '.envrc', '.flaskenv', '.dev.vars', '.dev.vars.*', '.secrets', 'admin-token'],
  ['prod.env', 'production.env', 'staging.env', 'local.env', 'secret.env', 'secrets.env', 'serviceAccountKey.json'],
  ['server.key', 'private.key', 'tls.key', 'key.pem', 'private.pem', 'privkey.pem', 'localhost*-key.pem'],
  ['.npmrc', '.yarnrc', '.yarnrc.yml', '.pypirc', '.sentryclirc', '.git-credentials', '.netrc', '_netrc'],
  ['.htpasswd', '.pgpass', '.my.cnf', '.ftpconfig', 'sftp.json', 'sftp-config.json', '.vault-token'],
  ['.aws', '.azure', '.docker', '.kube', '.s3cfg', '.boto', 'application_default_credentials.json'],
  ['.terraform', '.terraformrc', '*.tfstate', '*.tfstate.backup'],
  ['.ssh', '.gnupg', 'id_rsa', 'id_dsa', 'id_ecdsa', 'id_ed25519', '.bash_history', '.zsh_history'],
].flat()

const NAMES = CREDENTIAL_FILES.map((name) => name.replaceAll('.', '\\.').replaceAll('*', '[^/]*')).join('|')
const CREDENTIAL = new RegExp(`(?:^|/)(?:${NAMES})(?=/|$)`, 'i')
const TEMPLATE = /\.(?:example|sample|template)$/i

/** The path up to the file or folder that may hold credentials, if it has one. */
export function credentialIn(path: string): string | undefined {
  const match = CREDENTIAL.exec(path)
  return match && !TEMPLATE.test(match[0]) ? path.slice(0, match.index + match[0].length) : undefined
}
