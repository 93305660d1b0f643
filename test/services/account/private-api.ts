import { invokeForHttp, permits } from './function-url.ts';
import type { Lambda } from './lambda.ts';
import { jsonReply, type WholeRequest } from './listen.ts';
import { arnOf, type Resource, type Stack } from './stack.ts';

/** A test sets this header to come through another VPC endpoint than the API's first. */
export const ENDPOINT_HEADER = 'x-amzn-vpce-id';

/** Answers as a private REST API with a Lambda proxy does, with payload format 1.0. */
export function privateApi(stack: Stack, api: Resource, functionAt: (arn: string) => Lambda) {
  const { Policy, EndpointConfiguration } = api.props;
  if (String(EndpointConfiguration.Types) !== 'PRIVATE') throw new Error('The rehearsal knows only private APIs.');
  const [{ props: stage }] = stack.ofType('AWS::ApiGateway::Stage');

  function admits(endpoint: string) {
    const applying = Policy.Statement.filter(
      ({ Condition }) => !Condition?.StringNotEquals['aws:SourceVpce'].includes(endpoint),
    );
    return applying.length > 0 && applying.every(({ Effect }) => Effect === 'Allow');
  }

  return async ({ method, url, headers, body }: WholeRequest) => {
    const [, stageName, rest, query] = /^\/([^/?]*)\/?([^?]*)\??(.*)/.exec(url);
    const endpoint = headers[ENDPOINT_HEADER] ?? EndpointConfiguration.VpcEndpointIds[0];
    if (stageName !== stage.StageName || !admits(endpoint)) return jsonReply(403, { message: 'Forbidden' });
    const { props } = stack
      .ofType('AWS::ApiGateway::Method')
      .find(({ props }) => (props.ResourceId === api.name) === (rest === ''));
    const lambda = functionAt(/functions\/(.*)\/invocations/.exec(props.Integration.Uri)[1]);
    const source = arnOf('execute-api', `${api.name}/${stageName}/${method}/${rest}`);
    if (!permits(stack, lambda, 'apigateway.amazonaws.com', 'lambda:InvokeFunction', source)) return jsonReply(500, {});
    // It keeps the case that the client wrote.
    const asSent = Object.entries(headers).map(([name, value]) => [
      name.replace(/\b\w/g, (first) => first.toUpperCase()),
      value,
    ]);
    const event = {
      httpMethod: method,
      path: `/${rest}`,
      queryStringParameters: query ? Object.fromEntries(new URLSearchParams(query)) : null,
      headers: { ...Object.fromEntries(asSent), 'X-Forwarded-Proto': 'http' },
      requestContext: { stage: stageName },
      body: body.length > 0 ? body.toString() : null,
      isBase64Encoded: false,
    };
    return invokeForHttp(lambda, event, method);
  };
}
