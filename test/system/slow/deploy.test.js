import { readFileSync } from 'node:fs'
import t from 'tap'
import { parse, parseAllDocuments } from 'yaml'
import { readEnv, SERVER_SETTINGS } from '#dist/src/settings/service.js'
import { startCli } from '../../helpers/processes.js'

const read = (name) => readFileSync(new URL(`../../../deploy/${name}`, import.meta.url), 'utf8')

t.test("the manifests' settings start the service, its probes answer, and it has time to stop", async (t) => {
  const manifests = Object.fromEntries(
    parseAllDocuments(read('kubernetes/braid.yaml')).map((one) => [one.get('kind'), one.toJS()]),
  )
  const { data } = manifests.ConfigMap
  const { metadata, spec: pod } = manifests.Deployment.spec.template
  const braid = await startCli(t, { ...data, NODE_ENV: 'production' })
  for (const probe of ['startupProbe', 'readinessProbe', 'livenessProbe']) {
    t.equal((await braid.ask(pod.containers[0][probe].httpGet.path)).status, 200, probe)
  }
  const { shutdownDelayMs, shutdownTimeoutMs } = readEnv(SERVER_SETTINGS, data, [])
  t.ok(pod.terminationGracePeriodSeconds * 1000 > shutdownDelayMs + shutdownTimeoutMs)
  t.strictSame(
    [manifests.Service.spec.selector, manifests.PodDisruptionBudget.spec.selector.matchLabels],
    [metadata.labels, metadata.labels],
  )
})

t.test(
  'the Compose file has the replicas that nginx names, and their settings start the service',
  async (t) => {
    const { services } = parse(read('compose.yaml'))
    const replicas = [...read('nginx.conf').matchAll(/server ([\w-]+):8080/g)].map(([, name]) => name)
    t.strictSame(replicas, Object.keys(services.gateway.depends_on))
    const env = { ...services[replicas[0]].environment, NODE_ENV: 'production', REDIS_URL: '' }
    t.equal((await (await startCli(t, env)).ask('/combined-data')).status, 200)
  },
)
