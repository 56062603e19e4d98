package main

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/onflow/flow/protobuf/go/flow/entities"
	"github.com/onflow/flow/protobuf/go/flow/execution"
	"google.golang.org/grpc"
)

type executionOptions struct {
	nodeOptions
	// Like a node from before the error-message methods.
	Old bool
}

func runExecutionNode(in *json.Decoder, out *json.Encoder) error {
	var options executionOptions
	if err := in.Decode(&options); err != nil {
		return err
	}
	return serveNode(options.nodeOptions, func(server *grpc.Server, chain *chain) {
		service := execution.ExecutionAPI_ServiceDesc
		if options.Old {
			// Left unregistered, so that the refusal is grpc-go's own.
			service.Methods = slices.DeleteFunc(slices.Clone(service.Methods), func(method grpc.MethodDesc) bool {
				return strings.HasPrefix(method.MethodName, "GetTransactionErrorMessage")
			})
		}
		server.RegisterService(&service, &executionNode{chain: chain, isOld: options.Old})
	}, in, out)
}

type executionNode struct {
	execution.UnimplementedExecutionAPIServer
	chain *chain
	isOld bool
}

func (n *executionNode) Ping(context.Context, *execution.PingRequest) (*execution.PingResponse, error) {
	return &execution.PingResponse{}, nil
}

func (n *executionNode) GetLatestBlockHeader(context.Context, *execution.GetLatestBlockHeaderRequest) (*execution.BlockHeaderResponse, error) {
	head := n.chain.head()
	return &execution.BlockHeaderResponse{Block: &entities.BlockHeader{Id: head.ID, Height: head.Height}}, nil
}

func (n *executionNode) GetTransactionErrorMessage(_ context.Context, request *execution.GetTransactionErrorMessageRequest) (*execution.GetTransactionErrorMessageResponse, error) {
	return n.errorMessage(request.BlockId, withID(request.TransactionId))
}

func (n *executionNode) GetTransactionErrorMessageByIndex(_ context.Context, request *execution.GetTransactionErrorMessageByIndexRequest) (*execution.GetTransactionErrorMessageResponse, error) {
	return n.errorMessage(request.BlockId, atIndex(request.Index))
}

func (n *executionNode) GetTransactionErrorMessagesByBlockID(_ context.Context, request *execution.GetTransactionErrorMessagesByBlockIDRequest) (*execution.GetTransactionErrorMessagesResponse, error) {
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	reply := &execution.GetTransactionErrorMessagesResponse{}
	for _, tx := range b.Transactions {
		if tx.Error != "" {
			reply.Results = append(reply.Results, &execution.GetTransactionErrorMessagesResponse_Result{
				TransactionId: tx.ID, Index: tx.Index, ErrorMessage: tx.Error,
			})
		}
	}
	return reply, nil
}

func (n *executionNode) GetTransactionResult(_ context.Context, request *execution.GetTransactionResultRequest) (*execution.GetTransactionResultResponse, error) {
	return n.result(request.BlockId, withID(request.TransactionId))
}

func (n *executionNode) GetTransactionResultByIndex(_ context.Context, request *execution.GetTransactionByIndexRequest) (*execution.GetTransactionResultResponse, error) {
	return n.result(request.BlockId, atIndex(request.Index))
}

func (n *executionNode) GetTransactionResultsByBlockID(_ context.Context, request *execution.GetTransactionsByBlockIDRequest) (*execution.GetTransactionResultsResponse, error) {
	reply := &execution.GetTransactionResultsResponse{EventEncodingVersion: entities.EventEncodingVersion_CCF_V0}
	b, err := n.chain.blockByID(request.BlockId)
	if err == nil {
		reply.TransactionResults = mapped(b.Transactions, executionResultOf)
	} else if !n.isOld {
		return nil, err
	}
	return reply, nil
}

func (n *executionNode) errorMessage(blockID []byte, matches matcher) (*execution.GetTransactionErrorMessageResponse, error) {
	_, tx, err := n.chain.locate(blockID, matches)
	if err != nil {
		return nil, err
	}
	return &execution.GetTransactionErrorMessageResponse{TransactionId: tx.ID, ErrorMessage: tx.Error}, nil
}

func (n *executionNode) result(blockID []byte, matches matcher) (*execution.GetTransactionResultResponse, error) {
	_, tx, err := n.chain.locate(blockID, matches)
	if err != nil {
		return nil, err
	}
	return executionResultOf(tx), nil
}

func executionResultOf(tx *transaction) *execution.GetTransactionResultResponse {
	result := filled(&execution.GetTransactionResultResponse{})
	result.StatusCode, result.ErrorMessage, result.Events = tx.statusCode(), tx.Error, eventsOf(tx)
	return result
}
