package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
)

// What an Access node uses towards its Execution nodes.
const (
	callDeadline  = 3 * time.Second
	pingInterval  = 10 * time.Second
	maxReplyBytes = 1 << 30
)

type call struct {
	// Such as /flow.access.AccessAPI/Ping.
	Path string
	// In protobuf's JSON form.
	Request json.RawMessage
}

type clientOptions struct {
	Address string
	Gzip    bool
	Calls   []call
	// Takes the place of callDeadline.
	DeadlineSeconds int
}

// An outcome has one reply for a unary call that succeeded, and any number for a stream.
type outcome struct {
	replies []proto.Message
	status  *status.Status
}

// runCalls prints the status and the replies of each call.
func runCalls(in *json.Decoder, out *json.Encoder) error {
	var options clientOptions
	if err := in.Decode(&options); err != nil {
		return err
	}
	outcomes, err := callAll(options)
	if err != nil {
		return err
	}
	return out.Encode(mapped(outcomes, func(o outcome) map[string]any {
		replies := mapped(o.replies, func(reply proto.Message) asJSON { return asJSON{reply} })
		return map[string]any{"code": o.status.Code().String(), "details": o.status.Message(), "replies": replies}
	}))
}

type asJSON struct{ message proto.Message }

func (j asJSON) MarshalJSON() ([]byte, error) {
	return protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(j.message)
}

func callAll(options clientOptions) ([]outcome, error) {
	connection, err := dial(options)
	if err != nil {
		return nil, err
	}
	defer connection.Close()
	deadline := cmp.Or(time.Duration(options.DeadlineSeconds)*time.Second, callDeadline)
	var outcomes []outcome
	for _, c := range options.Calls {
		method, err := methodAt(c.Path)
		if err != nil {
			return nil, err
		}
		request := dynamicpb.NewMessage(method.Input())
		if err := protojson.Unmarshal(c.Request, request); err != nil {
			return nil, err
		}
		replies, err := exchange(connection, c.Path, method, request, deadline)
		outcomes = append(outcomes, outcome{replies, status.Convert(err)})
	}
	return outcomes, nil
}

func dial(options clientOptions) (*grpc.ClientConn, error) {
	if address, err := netip.ParseAddrPort(options.Address); err != nil || !address.Addr().IsLoopback() {
		return nil, fmt.Errorf("%q is not a loopback address with a port", options.Address)
	}
	callOptions := []grpc.CallOption{grpc.MaxCallRecvMsgSize(maxReplyBytes)}
	if options.Gzip {
		callOptions = append(callOptions, grpc.UseCompressor(gzip.Name))
	}
	return grpc.NewClient("passthrough:///"+options.Address,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithNoProxy(),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingInterval, Timeout: callDeadline}),
		grpc.WithDefaultCallOptions(callOptions...),
	)
}

func methodAt(path string) (protoreflect.MethodDescriptor, error) {
	name := strings.ReplaceAll(strings.TrimPrefix(path, "/"), "/", ".")
	descriptor, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(name))
	method, isMethod := descriptor.(protoreflect.MethodDescriptor)
	if !isMethod {
		return nil, fmt.Errorf("Flow has no method %s", path)
	}
	return method, nil
}

func exchange(connection *grpc.ClientConn, path string, method protoreflect.MethodDescriptor, request proto.Message, deadline time.Duration) ([]proto.Message, error) {
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	stream, err := connection.NewStream(ctx, &grpc.StreamDesc{ServerStreams: method.IsStreamingServer()}, path)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(stream.SendMsg(request), stream.CloseSend()); err != nil {
		return nil, err
	}
	var replies []proto.Message
	for {
		reply := dynamicpb.NewMessage(method.Output())
		if err := stream.RecvMsg(reply); errors.Is(err, io.EOF) {
			return replies, nil
		} else if err != nil {
			return replies, err
		}
		replies = append(replies, reply)
		if !method.IsStreamingServer() {
			return replies, nil
		}
	}
}
