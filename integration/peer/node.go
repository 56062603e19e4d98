package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"path"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding/gzip"
)

type nodeOptions struct {
	Blocks []*block
	// Compress every unary reply, whether or not the request was.
	Gzip bool
}

// serveNode prints its address. It then seals each list of blocks that it reads, answers with its
// counts, and ends with its input. The server keeps grpc-go's default keepalive policy.
func serveNode(options nodeOptions, register func(*grpc.Server, *chain), in *json.Decoder, out *json.Encoder) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	counts := newCounts()
	server := grpc.NewServer(
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			counts.add(path.Base(info.FullMethod), 1)
			if options.Gzip {
				if err := grpc.SetSendCompressor(ctx, gzip.Name); err != nil {
					return nil, err
				}
			}
			return handle(ctx, request)
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			counts.add(path.Base(info.FullMethod), 1)
			return handle(service, stream)
		}),
	)
	defer server.Stop()
	chain := newChain()
	chain.seal(options.Blocks)
	register(server, chain)

	ended := make(chan error, 2)
	go func() { ended <- server.Serve(countingListener{listener, counts}) }()
	go func() { ended <- converse(listener.Addr(), chain, counts, in, out) }()
	if err := <-ended; !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func converse(address net.Addr, chain *chain, counts *counts, in *json.Decoder, out *json.Encoder) error {
	var answer any = address.String()
	for {
		if err := out.Encode(answer); err != nil {
			return err
		}
		var blocks []*block
		if err := in.Decode(&blocks); err != nil {
			return err
		}
		chain.seal(blocks)
		answer = counts.snapshot()
	}
}
