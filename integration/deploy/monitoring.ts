import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { databaseUrlFor, describeWithPostgres } from '../../test/support/backends.js';
import { sharedBySuite, tempFolder } from '../../test/support/cleanup.js';
import { describeWith } from '../../test/support/programs.js';
import { waitFor } from '../../test/support/wait.js';
import { serveApi, serveDatabase } from '../postgres/scene.js';
import { startForgetfulNetwork } from '../support/gateway.js';
import { sealFailing, serve, startNetwork } from '../support/network.js';
import { lastingPort } from '../support/ports.js';
import { shop, startReceiver } from '../support/receiver.js';
import { openStream, readStream, serveHistoric } from '../support/stream.js';
import { exposedIn, unknownNames } from './series.js';
import { startAsUnit } from './systemd.js';

const PREFIX = 'flow_tx_errors_';
const read = (path) => readFileSync(path, 'utf8');
const rules = parse(read('deploy/prometheus/alerts.yaml')).groups.flatMap((group) => group.rules);
const dashboard = JSON.parse(read('deploy/grafana/dashboard.json'));
const targets = dashboard.panels.flatMap(({ targets = [] }) => targets);
const manual = read('docs/monitoring.md');

const scrape = async ({ url }) => (await fetch(`${url}/metrics`)).text();

/** A counter shows its labels only once it has counted, so this `serve` is put through everything that is counted. */
async function scrapeBusyProcess() {
  const net = await startForgetfulNetwork({ blocks: 4 });
  const receiver = await startReceiver(() => (receiver.posts.length === 0 ? 500 : 204));
  const service = await startAsUnit(net, [
    ...['--webhook-url', receiver.config.webhookUrl, '--retain-blocks', 2, '--max-streams-per-address', 1],
    ...['--full-history-url', `http://127.0.0.1:${await lastingPort()}`],
    ...['--gateway-rest-addr', '127.0.0.1:0', '--access-rest-url', net.access.restUrl],
  ]);
  await service.until((status) => status.pruned_blocks > 0 && status.missing_blocks === 0, 'pruning');
  const { height, failures } = sealFailing(net, shop('sold out'));
  await receiver.takenUpTo('sold out');
  await readStream(service, { start_from: height, read_until: height });
  await Promise.allSettled([openStream(service), openStream(service)]);
  await service.block(net.chain.rootHeight + 1);
  await fetch(`http://${service.listening.gateway_rest}/v1/transaction_results/${failures[0].transactionId}`);
  await net.executionNodes[0].stop();
  sealFailing(net, 'unheard');
  const last = [
    'outcome="delivered"',
    'stream_ends_total{',
    'node_errors_total{',
    'removed_total{',
    'rate_limited_total{',
  ];
  const text = await waitFor(async () => {
    const scraped = await scrape(service);
    return last.every((part) => scraped.includes(part)) && scraped;
  }, 'every counter');
  expect((await service.stop('SIGTERM')).code).toBe(0);
  return text;
}

function promtool(args, input = '') {
  const { status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  return status === 0 ? 'passes' : stdout + stderr;
}

export function describeMonitoring() {
  describe('the gauges', () => {
    it('say whether the head is followed, and how much room the disk has', async () => {
      const [net, datadir] = [await startNetwork({ blocks: 2, executionNodes: 1 }), tempFolder()];
      const server = await serve(net, { datadir, adminAddr: '127.0.0.1:0' });
      await server.completeUpTo(net.chain.sealedHeight);
      expect([await server.metric('following'), await server.metric('paused')]).toEqual([1, 0]);
      expect(await server.metric('disk_free_bytes')).toBeGreaterThan(0);
      await fetch(`http://${server.adminAddress}/admin/indexing/pause`, { method: 'POST' });
      expect(await server.metric('paused')).toBe(1);
      await net.access.stop();
      await waitFor(async () => (await server.metric('following')) === 0, 'the outage');
      await server.close();

      const historic = await serveHistoric(datadir);
      expect(await historic.metric('following')).toBeNaN();
      rmSync(datadir, { recursive: true });
      expect(await historic.metric('disk_free_bytes')).toBeNaN();
    });
  });

  describeWithPostgres("what the unit's command line and an API process expose", () => {
    const real = sharedBySuite(async () => {
      const [net, url] = [await startNetwork({ blocks: 1, executionNodes: 1 }), databaseUrlFor()];
      await (await serveDatabase(net, url)).completeUpTo(net.chain.sealedHeight);
      const texts = [
        await scrapeBusyProcess(),
        await scrape(await serveApi(url, { historic: true, historicalAccessAddr: net.access.address })),
      ];
      return { texts, exposed: exposedIn(texts.join('\n')) };
    });
    const faultsOf = (queries) =>
      queries.flatMap((query) => unknownNames(query, real.exposed).map((name) => `${name} in ${query.expr}`));

    it.each([
      ['flow_tx_errors_redy == 0', ['flow_tx_errors_redy']],
      ['flow_tx_errors_blocks{kind="missing"}', ['flow_tx_errors_blocks{kind}']],
      ['flow_tx_errors_blocks{state="lost"}', ['flow_tx_errors_blocks{state="lost"}']],
      ['sum by (node) (rate(flow_tx_errors_lookups_total[5m]))', ['node']],
    ])('does not cover %s', (expr, unknown) => {
      expect(unknownNames({ expr }, real.exposed)).toEqual(unknown);
    });

    it('covers every metric and label of the alert rules', () => {
      expect(faultsOf(rules.map(({ expr, annotations }) => ({ expr, text: annotations.summary })))).toEqual(
        [],
      );
    });

    it('covers every metric and label of the dashboard', () => {
      const variables = dashboard.templating.list
        .filter(({ type }) => type === 'query')
        .map(({ query }) => /^label_values\((.*), (\w+)\)$/.exec(query));
      expect(targets.length).toBeGreaterThan(20);
      expect(
        faultsOf([
          ...targets.map(({ expr, legendFormat }) => ({ expr, text: legendFormat })),
          ...variables.map(([, expr, label]) => ({ expr, text: `{{${label}}}` })),
        ]),
      ).toEqual([]);
    });

    it('is exactly the table of docs/monitoring.md', () => {
      const table = manual.split('\n## Metrics\n')[1].split('\n## ')[0];
      const listed = [...table.matchAll(/^\|([^|]*)/gm)].flatMap(
        ([, cell]) => cell.match(/(?<=`)\w[^`]*(?=`)/g) ?? [],
      );
      const served = [...real.texts.join('\n').matchAll(new RegExp(`^# TYPE ${PREFIX}(\\w+)`, 'gm'))].map(
        ([, name]) => {
          const labels = real.exposed.get(PREFIX + name) ??
            real.exposed.get(`${PREFIX}${name}_count`) ?? ['?'];
          return labels.size === 0 ? name : `${name}{${[...labels.keys()]}}`;
        },
      );
      expect(listed.sort()).toEqual([...new Set(served)].sort());
    });

    describeWith('promtool', 'read by promtool', () => {
      it('passes its checks', () => {
        expect(real.texts.map((text) => promtool(['check', 'metrics'], text))).toEqual(['passes', 'passes']);
      });
    });
  });

  describe('the alert rules', () => {
    const names = rules.map(({ alert }) => alert).sort();

    it('each have a case that fires, and one that does not', () => {
      const cases = parse(read('deploy/prometheus/alerts.test.yaml')).tests.flatMap(
        (test) => test.alert_rule_test,
      );
      for (const fires of [true, false]) {
        const covered = cases.filter(({ exp_alerts: alerts }) => alerts.length > 0 === fires);
        expect([...new Set(covered.map(({ alertname }) => alertname))].sort()).toEqual(names);
      }
    });

    it('each have their row in docs/monitoring.md', () => {
      const rows = manual
        .split('\n## Alerts\n')[1]
        .split('\n## ')[0]
        .matchAll(/^\| `(\w+)` +\| (\w+)/gm);
      expect([...rows].map(([, name, severity]) => `FlowTxErrors${name} ${severity}`)).toEqual(
        rules.map(({ alert, labels }) => `${alert} ${labels.severity}`),
      );
    });

    describeWith('promtool', 'read by promtool', () => {
      it('load from the example config', () => {
        expect(promtool(['check', 'config', 'deploy/prometheus/prometheus.yaml'])).toBe('passes');
      });
    });
  });

  describe('the dashboard', () => {
    it('asks only the data source that its variable names', () => {
      const { panels, templating } = dashboard;
      const askers = [...panels.filter(({ targets }) => targets), ...templating.list.slice(1)];
      expect(templating.list[0]).toMatchObject({
        name: 'datasource',
        type: 'datasource',
        query: 'prometheus',
      });
      expect(new Set(askers.map(({ datasource }) => datasource?.uid))).toEqual(new Set(['${datasource}']));
    });

    describeWith('promtool', 'read by promtool', () => {
      it('has queries that parse', () => {
        const asRules = targets.map(({ expr }, index) => ({
          record: `query_${index}`,
          expr: expr.replaceAll('$__rate_interval', '1m'),
        }));
        const file = join(tempFolder(), 'queries.json');
        writeFileSync(file, JSON.stringify({ groups: [{ name: 'dashboard', rules: asRules }] }));
        expect(promtool(['check', 'rules', file])).toBe('passes');
      });
    });
  });
}
