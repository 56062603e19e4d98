import type { Listener } from '../nodes/grpc-listener.js';
import type { GrpcApi } from '../nodes/node.js';
import { AccessNodeCore } from './access-core.js';
import { accessApi } from './access-grpc.js';
import { listenRest } from './rest-listener.js';

/** An Access node with its gRPC and REST listeners. */
export class SimAccessNode extends AccessNodeCore {
  protected override async listen(): Promise<Listener> {
    const grpc = await super.listen();
    try {
      const rest = await listenRest(this);
      this.restPort = rest.port;
      return { port: grpc.port, close: async () => void (await Promise.all([grpc.close(), rest.close()])) };
    } catch (error) {
      await grpc.close();
      throw error;
    }
  }

  protected grpcApi(): GrpcApi {
    return accessApi(this);
  }
}
