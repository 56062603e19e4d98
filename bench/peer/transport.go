package main

import (
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// serve gives the address of a new server on loopback.
func serve(register func(*grpc.Server), options ...grpc.ServerOption) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	server := grpc.NewServer(options...)
	register(server)
	go func() { check(server.Serve(listener)) }()
	return listener.Addr().String()
}

func dial(address string) *grpc.ClientConn {
	return must(grpc.NewClient(address, grpc.WithNoProxy(), grpc.WithTransportCredentials(insecure.NewCredentials())))
}
