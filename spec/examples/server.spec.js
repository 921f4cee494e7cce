// Function children among the real libraries of a service.
import { once } from 'node:events';
import { context, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { expect } from 'chai';
import Fastify from 'fastify';
import { Agent, worker } from 'populator';
import { WebSocket, WebSocketServer } from 'ws';
import { dynamic } from '../support/children.js';
import { afterTest } from '../support/cleanup.js';
import { gate, quiet } from '../support/waiting.js';

describe('function children in a server', () => {
  it("keep each Fastify request's OpenTelemetry trace apart", async () => {
    const exporter = new InMemorySpanExporter();
    const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    provider.register({ propagator: null });
    afterTest(() => (context.disable(), trace.disable(), provider.shutdown()));
    const tracer = provider.getTracer('test');
    const mark = (name) => tracer.startSpan(name).end();

    const [supervisor, allHere] = [await dynamic(), gate()];
    const child = await supervisor.startChild(
      worker({ handle: (self, id) => allHere.then(() => mark(`child ${id}`)) }),
    );
    const agent = await supervisor.startChild(Agent.spec(() => 0));
    const app = Fastify({ forceCloseConnections: true });
    afterTest(() => app.close());
    let arrived = 0;
    app.get('/:id', ({ params: { id } }) =>
      tracer.startActiveSpan(`request ${id}`, async (span) => {
        if (++arrived === 8) allHere.open();
        await Promise.all([child.call(id), agent.update(() => mark(`agent ${id}`))]);
        span.end();
        return id;
      }),
    );
    const address = await app.listen({ port: 0, host: '127.0.0.1' });
    await Promise.all(
      Array.from({ length: 8 }, (_, id) => fetch(`${address}/${id}`).then((reply) => reply.text())),
    );

    await provider.forceFlush();
    const spans = exporter.getFinishedSpans();
    const nameOf = new Map(spans.map((span) => [span.spanContext().spanId, span.name]));
    const inner = spans.filter(({ name }) => !name.startsWith('request'));
    expect(inner).to.have.length(16);
    for (const { name, parentSpanContext } of inner) {
      expect(nameOf.get(parentSpanContext.spanId)).to.equal(name.replace(/\w+/, 'request'));
    }
  });

  it('outlive an oversized frame on a ws socket whose child has crashed', async () => {
    const supervisor = await dynamic();
    const server = new WebSocketServer({ port: 0, host: '127.0.0.1', maxPayload: 100 });
    afterTest(() => server.close());
    await once(server, 'listening');
    const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
    const [[socket]] = await Promise.all([once(server, 'connection'), once(client, 'open')]);
    const start = (self) => {
      self.link(socket).on(
        'message',
        self.guard((data) => JSON.parse(data)),
      );
      self.defer(() => socket.close());
    };
    const pid = await supervisor.startChild(worker({ start }, { restart: 'temporary' }));

    client.pause();
    client.send('{');
    expect((await pid.exited).error).to.be.instanceOf(SyntaxError);
    client.send('x'.repeat(1000));
    client.resume();
    await new Promise((resolve) => socket.on('close', resolve));
    await quiet();
    expect([supervisor.alive, socket.listenerCount('error')]).to.deep.equal([true, 1]);
  });
});
