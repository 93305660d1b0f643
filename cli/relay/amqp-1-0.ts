import { connect as connectTcp, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import rhea, { type ConnectionOptions, type EventContext, type Receiver } from 'rhea';
import type { RelayConfig } from '../../shared/config/relay.ts';
import { endpointOf, type Subscribe } from './broker.ts';
import { bodyOf, topicOf } from './protonmsg.ts';

/** The protocol of Koji's protonmsg plugin. */
export function amqp10(config: RelayConfig, env: NodeJS.ProcessEnv): Subscribe {
  return (listener, hangUp) =>
    new Promise((resolve, reject) => {
      const { host, port, vhost, tls, login } = endpointOf(config, env);
      const lost = (error: unknown): void => {
        reject(error);
        listener.lost(error);
      };

      const container = rhea.create_container();
      const mechanisms = container.sasl.client_mechanisms();
      if (login) mechanisms.enable_plain(login.user, login.password);
      else {
        if (config.certFile) mechanisms.enable_external();
        else mechanisms.enable_anonymous('koji-mirror');
      }
      container.on('error', lost).on('protocol_error', lost);
      for (const event of ['disconnected', 'connection_close', 'session_close', 'receiver_close'])
        container.on(event, (context: EventContext) => lost(reasonOf(context)));

      const connect = (_port: number, _host: string, _options: unknown, connected: () => void): Socket => {
        const options = { ...tls, host, port, signal: hangUp };
        return tls ? connectTls(options, connected) : connectTcp(options, connected);
      };
      const connection = container.connect({
        host,
        port,
        // How RabbitMQ is told a virtual host.
        hostname: vhost === undefined ? host : `vhost:${vhost}`,
        connection_details: () => ({ host, port, connect }),
        sasl_mechanisms: mechanisms,
        idle_time_out: config.heartbeatSeconds * 1000,
        reconnect: false,
      } as ConnectionOptions);

      const close = (): Promise<void> =>
        new Promise((closed) => {
          container.once('connection_close', () => closed()).once('disconnected', () => closed());
          // rhea writes the last acknowledgements on the next tick.
          setImmediate(() => connection.close());
        });

      const unopened = new Set<Receiver>();
      for (const address of new Set(config.addresses)) {
        // A session holds 2,048 unsettled messages, so each address gets its own.
        const session = connection.create_session();
        session.begin();
        const receiver = session.attach_receiver({ source: { address }, credit_window: 0, autoaccept: false });
        unopened.add(receiver);
        receiver.on('receiver_open', () => {
          // A broker refuses an address by attaching without a source, and then detaching with the reason.
          if (!receiver.source?.address) return;
          receiver.add_credit(config.prefetch);
          unopened.delete(receiver);
          if (unopened.size === 0) resolve({ close });
        });
        receiver.on('message', ({ message, delivery }: EventContext) => {
          const acknowledge = (): void => {
            if (hangUp.aborted || !receiver.is_open()) return;
            delivery?.accept();
            receiver.add_credit(1);
          };
          listener.deliver({ topic: message && topicOf(message), body: bodyOf(message?.body), acknowledge });
        });
      }
    });
}

function reasonOf({ error, receiver, session, connection }: EventContext): Error {
  const reason = error ?? receiver?.error ?? session?.error ?? connection.error;
  if (reason instanceof Error) return reason;
  if (!reason) return new Error('The broker closed the connection.');
  const { condition, description } = reason as { condition?: string; description?: string };
  return new Error([condition, description].filter(Boolean).join(': '));
}
