AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Flowhold. Workflows that stop for a person and go on with their memory intact.

Parameters:
  AlarmEmail:
    Description: An address to subscribe to the alarms.
    Type: String
    Default: ""
  PublicUrl:
    Description: Where task links point, if you put your own domain before the API.
    Type: String
    Default: ""
    AllowedPattern: "(https://[^?#]*[^/?#])?"
    ConstraintDescription: must start with https:// and have no slash at its end
  EmailFrom:
    Description: The sender of task emails, verified in SES. Empty allows no email.
    Type: String
    Default: ""
    AllowedPattern: "([^@<> ]+@[^@<> ]+)?"
    ConstraintDescription: must be a bare address, without a display name
  AllowedEmailDomains:
    Description: Where tenants may send email, as comma-separated tenant=domain entries. Empty means anywhere.
    Type: String
    Default: ""
  NodePolicyArn:
    Description: A managed policy of yours, with the permissions that your own nodes need.
    Type: String
    Default: ""
    AllowedPattern: "(arn:[^:]+:iam::[^:]+:policy/.+)?"
  NodeEnvironment:
    Description: Environment variables for your own code, as lines of NAME=value. Not for secrets.
    Type: String
    Default: ""
    AllowedPattern: '((?!AWS_|FLOWHOLD_)[A-Za-z_]\w*=.*(\n+|$))*'
    ConstraintDescription: must be lines of NAME=value, with no name that starts with AWS_ or FLOWHOLD_
  SubnetIds:
    Description: Private subnets in which to run nodes, comma-separated. Empty means no VPC.
    Type: String
    Default: ""
    AllowedPattern: "(subnet-[0-9a-f]+(,subnet-[0-9a-f]+)*)?"
    ConstraintDescription: must be subnet ids with commas, and no spaces, between them
  SecurityGroupIds:
    Description: The security groups of nodes in those subnets, comma-separated.
    Type: String
    Default: ""
    AllowedPattern: "(sg-[0-9a-f]+(,sg-[0-9a-f]+)*)?"
    ConstraintDescription: must be security group ids with commas, and no spaces, between them
  Architecture:
    Description: The functions' processor. The layers must have been built for it.
    Type: String
    Default: x86_64
    AllowedValues: [x86_64, arm64]
  AllowedHosts:
    Description: Hosts that definitions may call, as comma-separated tenant=host entries.
    Type: String
    Default: ""
  AllowedFunctions:
    Description: Functions that lambda nodes may call, as comma-separated tenant=function entries.
    Type: String
    Default: ""
  AllowedFunctionArns:
    Description: The ARNs of those functions, comma-separated, for IAM. An ARN may hold a *.
    Type: String
    Default: ""
    AllowedPattern: "(arn:[^, ]+(,arn:[^, ]+)*)?"
    ConstraintDescription: must be ARNs with commas, and no spaces, between them
  SecretsPrefix:
    Description: A tenant's secret is PREFIX/tenant/name. Empty means the stack's name.
    Type: String
    Default: ""
    AllowedPattern: "([A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*)?"
  KmsKeyArn:
    Description: Your KMS key for the tables, the buckets and secrets. Empty means AWS's own keys.
    Type: String
    Default: ""
    AllowedPattern: "(arn:[^:]+:kms:[^:]+:[0-9]+:key/.+)?"
    ConstraintDescription: must be the ARN of a key, not of an alias
  UseBucket:
    Description: Whether large memories go to an S3 bucket, which costs less. It can be changed at any time.
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
  JwtIssuer:
    Description: The OIDC issuer whose tokens the API accepts. Empty accepts API keys only.
    Type: String
    Default: ""
  JwtAudience:
    Description: The audience that a token must name.
    Type: String
    Default: ""
  JwtJwksUrl:
    Description: The issuer's signing keys, if its discovery document does not lead to them.
    Type: String
    Default: ""
  JwtAlgorithms:
    Description: The signing algorithms to accept.
    Type: String
    Default: RS256,ES256
  JwtActorClaim:
    Description: The claim that names the caller.
    Type: String
    Default: sub
  JwtTenantClaim:
    Description: The claim that names the caller's tenant.
    Type: String
    Default: tenant
  JwtGroupsClaim:
    Description: The claim that lists the caller's groups.
    Type: String
    Default: groups
  JwtRoleClaim:
    Description: The claim that names the caller's role.
    Type: String
    Default: role
  SingleTenant:
    Description: The stack's one tenant, if tokens carry no tenant claim.
    Type: String
    Default: ""
  SignInClientId:
    Description: The client at JwtIssuer that signs people in to the pages. Its secret is PREFIX/.sign-in.
    Type: String
    Default: ""
  SignInScopes:
    Description: The scopes that a sign-in asks for, comma-separated.
    Type: String
    Default: openid,email,profile
  CorsOrigins:
    Description: Origins whose scripts may call the API, comma-separated. Empty allows none.
    Type: String
    Default: ""
    AllowedPattern: "(https?://[^/?#*@, ]+/?(, ?https?://[^/?#*@, ]+/?)*)?"
    ConstraintDescription: must be origins such as https://portal.example.com, with no path and no *
  ApiRateLimit:
    Description: Requests a second that the API sustains.
    Type: Number
    Default: 100
    MinValue: 1
  ApiBurstLimit:
    Description: Requests that the API takes at once.
    Type: Number
    Default: 200
    MinValue: 1
  ApiMaxConcurrency:
    Description: The most api invocations at once, reserved from the account's. 0 sets no bound.
    Type: Number
    Default: 0
    MinValue: 0
  Shards:
    Description: How many ways the keys that runs share are spread. Each takes 250 runs a second. Lists read all that were ever set.
    Type: Number
    Default: 1
    MinValue: 1
    MaxValue: 64 # only against a slip of the hand, which lowering it again would not undo
  WorkerMemorySize:
    Description: Megabytes for the two functions that run nodes. 1769 buys one whole CPU.
    Type: Number
    Default: 1769
    MinValue: 256
    MaxValue: 10240
  MaxMemoryBytes:
    Description: The most JSON that a run's memory may hold. Empty means 50 MB.
    Type: String
    Default: ""
    AllowedPattern: "([1-9][0-9]*)?"
  LogRetentionDays:
    Description: How long logs are kept.
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 180, 365, 731, 1827, 3653]
  Tracing:
    Description: Whether to send traces to X-Ray. Prefer OpenTelemetry, through the app's tracer_provider.
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
  ExampleSchedule:
    Description: Whether to start the report thread of the example process expense each day.
    Type: String
    Default: DISABLED
    AllowedValues: [ENABLED, DISABLED]

Rules:
  JwtNeedsAudience:
    RuleCondition: !Not [!Equals [!Ref JwtIssuer, ""]]
    Assertions:
      - Assert: !Or [!Not [!Equals [!Ref JwtAudience, ""]], !Not [!Equals [!Ref SignInClientId, ""]]]
        AssertDescription: Set JwtAudience too, or a token meant for another service would do here.
  SignInNeedsIssuer:
    RuleCondition: !Not [!Equals [!Ref SignInClientId, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref JwtIssuer, ""]]
        AssertDescription: Set JwtIssuer too, to the provider that knows SignInClientId.
  VpcNeedsSubnetsAndGroups:
    RuleCondition: !Or [!Not [!Equals [!Ref SubnetIds, ""]], !Not [!Equals [!Ref SecurityGroupIds, ""]]]
    Assertions:
      - Assert: !And [!Not [!Equals [!Ref SubnetIds, ""]], !Not [!Equals [!Ref SecurityGroupIds, ""]]]
        AssertDescription: Set both SubnetIds and SecurityGroupIds, or neither.
  # Layers for another processor would deploy, and then fail at every call.
  LayersFitArchitecture:
    Assertions:
      - Assert: !Equals [!Ref Architecture, x86_64]
        AssertDescription: For arm64, change this rule, and set MACHINE to aarch64 in both layers' Makefiles.

Conditions:
  HasAlarmEmail: !Not [!Equals [!Ref AlarmEmail, ""]]
  HasAllowedFunctions: !Not [!Equals [!Ref AllowedFunctionArns, ""]]
  HasApiBound: !Not [!Equals [!Ref ApiMaxConcurrency, "0"]]
  HasBucket: !Equals [!Ref UseBucket, "true"]
  HasEmailFrom: !Not [!Equals [!Ref EmailFrom, ""]]
  HasKmsKey: !Not [!Equals [!Ref KmsKeyArn, ""]]
  HasNodePolicy: !Not [!Equals [!Ref NodePolicyArn, ""]]
  HasPublicUrl: !Not [!Equals [!Ref PublicUrl, ""]]
  HasSecretsPrefix: !Not [!Equals [!Ref SecretsPrefix, ""]]
  HasVpc: !And [!Not [!Equals [!Ref SubnetIds, ""]], !Not [!Equals [!Ref SecurityGroupIds, ""]]]
  IsTraced: !Equals [!Ref Tracing, "true"]

Globals:
  Function:
    Runtime: python3.13
    Architectures: [!Ref Architecture]
    Handler: app.handler
    # Lambda would stop a chain at about 16 calls of one function. A long run hands over more often
    # than that, and a loop may pass through users' functions and any of these.
    RecursiveLoop: Allow
    Tracing: !If [IsTraced, Active, PassThrough]
    Layers:
      - !Ref EngineLayer
    Environment:
      Variables:
        # `sam local` passes on only the variables that are named here. A deployment leaves this one
        # unset, since an empty value would override the address that an emulator of AWS sets.
        AWS_ENDPOINT_URL: !Ref AWS::NoValue
        POWERTOOLS_SERVICE_NAME: !Ref AWS::StackName
        FLOWHOLD_EXECUTIONS_TABLE: !Ref ExecutionsTable
        FLOWHOLD_PINNED_TABLE: !Ref PinnedDataTable
        FLOWHOLD_CATALOG_TABLE: !Ref CatalogTable
        FLOWHOLD_BUCKET: "" # the timeout and sweep functions store nothing there
        FLOWHOLD_FILE_BUCKET: !Ref FileBucket
        FLOWHOLD_FILE_ENDPOINT: "" # only a local stack has one
        FLOWHOLD_SHARDS: !Ref Shards
        FLOWHOLD_RESUME_FUNCTION: !Sub ${AWS::StackName}-resume
        FLOWHOLD_TRACING: !Ref Tracing

Resources:
  # Tables. A changed logical id or key would replace a table with an empty one.
  # `SSEEnabled: false` still encrypts, under a key that AWS owns. It is spelled out because an
  # update that removes SSESpecification is reported to fail.

  ExecutionsTable:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
        - {AttributeName: DueShard, AttributeType: S}
        - {AttributeName: DueAt, AttributeType: "N"}
        - {AttributeName: StatusKey, AttributeType: S}
        - {AttributeName: ProcessKey, AttributeType: S}
        - {AttributeName: StartedKey, AttributeType: S}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}
      GlobalSecondaryIndexes:
        - IndexName: due
          KeySchema:
            - {AttributeName: DueShard, KeyType: HASH}
            - {AttributeName: DueAt, KeyType: RANGE}
          Projection: {ProjectionType: KEYS_ONLY}
        - IndexName: byStatus
          KeySchema:
            - {AttributeName: StatusKey, KeyType: HASH}
            - {AttributeName: StartedKey, KeyType: RANGE}
          Projection: {ProjectionType: INCLUDE, NonKeyAttributes: [ProcessKey]}
        - IndexName: byProcess
          KeySchema:
            - {AttributeName: ProcessKey, KeyType: HASH}
            - {AttributeName: StartedKey, KeyType: RANGE}
          Projection: {ProjectionType: KEYS_ONLY}
      TimeToLiveSpecification: {AttributeName: ttl, Enabled: true}
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      SSESpecification: !If
        - HasKmsKey
        - {SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn}
        - {SSEEnabled: false}

  PinnedDataTable:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - {AttributeName: processId, AttributeType: S}
        - {AttributeName: nodeId, AttributeType: S}
      KeySchema:
        - {AttributeName: processId, KeyType: HASH}
        - {AttributeName: nodeId, KeyType: RANGE}
      TimeToLiveSpecification: {AttributeName: ttl, Enabled: true}
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      SSESpecification: !If
        - HasKmsKey
        - {SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn}
        - {SSEEnabled: false}

  CatalogTable:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}
      TimeToLiveSpecification: {AttributeName: ttl, Enabled: true}
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      SSESpecification: !If
        - HasKmsKey
        - {SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn}
        - {SSEEnabled: false}

  # The bucket. Its own policy holds the roles' grants, and both stay when UseBucket is turned off,
  # or its deployment is rolled back. So what lies there can still be read and deleted.

  BlobBucket:
    Type: AWS::S3::Bucket
    Condition: HasBucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      OwnershipControls:
        Rules: [{ObjectOwnership: BucketOwnerEnforced}]
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - !If
            - HasKmsKey
            - ServerSideEncryptionByDefault: {SSEAlgorithm: "aws:kms", KMSMasterKeyID: !Ref KmsKeyArn}
              BucketKeyEnabled: true
            - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      VersioningConfiguration: {Status: Enabled}
      LifecycleConfiguration:
        Rules:
          - Id: backups # as far back as the tables can be restored
            Status: Enabled
            NoncurrentVersionExpiration: {NoncurrentDays: 35}
            ExpiredObjectDeleteMarker: true

  BlobBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Condition: HasBucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      Bucket: !Ref BlobBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt BlobBucket.Arn, !Sub "${BlobBucket.Arn}/*"]
            Condition:
              Bool: {aws:SecureTransport: "false"}
          - Effect: Allow
            Principal:
              AWS:
                - !GetAtt ApiRole.Arn
                - !GetAtt RunRole.Arn
                - !GetAtt ResumeRole.Arn
                - !GetAtt TimeoutRole.Arn
                - !GetAtt SweepRole.Arn
            Action: [s3:GetObject, s3:DeleteObject]
            Resource: !Sub ${BlobBucket.Arn}/*
          - Effect: Allow # without it, S3 says of a missing object that access is denied
            Principal:
              AWS:
                - !GetAtt ApiRole.Arn
                - !GetAtt RunRole.Arn
                - !GetAtt ResumeRole.Arn
                - !GetAtt TimeoutRole.Arn
                - !GetAtt SweepRole.Arn
            Action: s3:ListBucket
            Resource: !GetAtt BlobBucket.Arn
          - Effect: Allow
            Principal:
              AWS: [!GetAtt ApiRole.Arn, !GetAtt RunRole.Arn, !GetAtt ResumeRole.Arn]
            Action: s3:PutObject
            Resource: !Sub ${BlobBucket.Arn}/*
          - Effect: Allow # to erase a run
            Principal:
              AWS: [!GetAtt RunRole.Arn, !GetAtt ResumeRole.Arn]
            Action: s3:ListBucketVersions
            Resource: !GetAtt BlobBucket.Arn
          - Effect: Allow
            Principal:
              AWS: [!GetAtt RunRole.Arn, !GetAtt ResumeRole.Arn]
            Action: s3:DeleteObjectVersion
            Resource: !Sub ${BlobBucket.Arn}/*

  # Files. It keeps no versions, so that deleting a file erases it.

  FileBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      OwnershipControls:
        Rules: [{ObjectOwnership: BucketOwnerEnforced}]
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - !If
            - HasKmsKey
            - ServerSideEncryptionByDefault: {SSEAlgorithm: "aws:kms", KMSMasterKeyID: !Ref KmsKeyArn}
              BucketKeyEnabled: true
            - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      CorsConfiguration:
        CorsRules: # any origin, since a presigned URL is the only credential
          - {AllowedOrigins: ["*"], AllowedMethods: [GET, PUT], AllowedHeaders: ["*"], MaxAge: 3600}
      LifecycleConfiguration:
        Rules:
          - Id: uploads # the sweep deletes each after a day, but for one that came after an erasure
            Status: Enabled
            Prefix: uploads/
            ExpirationInDays: 2

  FileBucketPolicy:
    Type: AWS::S3::BucketPolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Bucket: !Ref FileBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt FileBucket.Arn, !Sub "${FileBucket.Arn}/*"]
            Condition:
              Bool: {aws:SecureTransport: "false"}

  # Code. The functions have fixed names, since they refer to one another in a circle.

  EngineLayer:
    Type: AWS::Serverless::LayerVersion
    Metadata: {BuildMethod: makefile, BuildArchitecture: !Ref Architecture}
    Properties:
      LayerName: !Sub ${AWS::StackName}-engine
      Description: The flowhold package and its dependencies
      ContentUri: layers/engine
      CompatibleRuntimes: [python3.13]
      CompatibleArchitectures: [!Ref Architecture]
      RetentionPolicy: Delete

  WorkflowsLayer:
    Type: AWS::Serverless::LayerVersion
    Metadata: {BuildMethod: makefile, BuildArchitecture: !Ref Architecture}
    Properties:
      LayerName: !Sub ${AWS::StackName}-workflows
      Description: Your node types, stored types and definitions
      ContentUri: layers/workflows
      CompatibleRuntimes: [python3.13]
      CompatibleArchitectures: [!Ref Architecture]
      RetentionPolicy: Delete

  HttpApi:
    Type: AWS::Serverless::HttpApi
    Properties:
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref ApiRateLimit
        ThrottlingBurstLimit: !Ref ApiBurstLimit
      AccessLogSettings:
        DestinationArn: !GetAtt AccessLogs.Arn
        # No path: a task's link has its token there.
        Format: >-
          {"requestId": "$context.requestId", "time": "$context.requestTime",
          "ip": "$context.identity.sourceIp", "method": "$context.httpMethod",
          "status": "$context.status", "bytes": "$context.responseLength",
          "milliseconds": "$context.responseLatency",
          "functionRequestId": "$context.integration.requestId",
          "gatewayError": "$context.error.responseType"}

  ApiFunction:
    Type: AWS::Serverless::Function
    Properties:
      FunctionName: !Sub ${AWS::StackName}-api
      Description: Serves HTTP. It runs no node.
      CodeUri: functions/api
      Role: !GetAtt ApiRole.Arn
      MemorySize: 1024
      Timeout: 29
      ReservedConcurrentExecutions: !If [HasApiBound, !Ref ApiMaxConcurrency, !Ref AWS::NoValue]
      LoggingConfig: {LogGroup: !Ref ApiLogs}
      Layers:
        - !Ref WorkflowsLayer
      Environment:
        Variables:
          # The policy is named only so that it is there before the function uses the bucket.
          FLOWHOLD_BUCKET: !If [HasBucket, !Select [0, [!Ref BlobBucket, !Ref BlobBucketPolicy]], ""]
          FLOWHOLD_PUBLIC_URL: !Ref PublicUrl
          FLOWHOLD_RUN_FUNCTION_ARN: !Sub arn:${AWS::Partition}:lambda:${AWS::Region}:${AWS::AccountId}:function:${AWS::StackName}-run
          FLOWHOLD_SCHEDULE_GROUP: !Ref ScheduleGroup
          FLOWHOLD_SCHEDULE_ROLE_ARN: !GetAtt ScheduleRole.Arn
          FLOWHOLD_DEAD_LETTER_QUEUE_ARN: !GetAtt DeadLetterQueue.Arn
          FLOWHOLD_NODE_ENVIRONMENT: !Ref NodeEnvironment
          FLOWHOLD_JWT_ISSUER: !Ref JwtIssuer
          FLOWHOLD_JWT_AUDIENCE: !Ref JwtAudience
          FLOWHOLD_JWT_JWKS_URL: !Ref JwtJwksUrl
          FLOWHOLD_JWT_ALGORITHMS: !Ref JwtAlgorithms
          FLOWHOLD_JWT_ACTOR_CLAIM: !Ref JwtActorClaim
          FLOWHOLD_JWT_TENANT_CLAIM: !Ref JwtTenantClaim
          FLOWHOLD_JWT_GROUPS_CLAIM: !Ref JwtGroupsClaim
          FLOWHOLD_JWT_ROLE_CLAIM: !Ref JwtRoleClaim
          FLOWHOLD_SINGLE_TENANT: !Ref SingleTenant
          FLOWHOLD_SIGN_IN_CLIENT_ID: !Ref SignInClientId
          FLOWHOLD_SIGN_IN_SCOPES: !Ref SignInScopes
          FLOWHOLD_CORS_ORIGINS: !Ref CorsOrigins
          FLOWHOLD_SECRETS_PREFIX: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
      Events:
        # The function does its own routing and authentication, so both hold under `sam local`.
        EveryRoute:
          Type: HttpApi
          Properties: {ApiId: !Ref HttpApi, PayloadFormatVersion: "2.0"}

  RunFunction:
    Type: AWS::Serverless::Function
    Properties:
      FunctionName: !Sub ${AWS::StackName}-run
      Description: Starts a run on a direct or scheduled call.
      CodeUri: functions/run
      Role: !GetAtt RunRole.Arn
      MemorySize: !Ref WorkerMemorySize
      Timeout: 900
      LoggingConfig: {LogGroup: !Ref RunLogs}
      VpcConfig: !If
        - HasVpc
        - SubnetIds: !Split [",", !Ref SubnetIds]
          SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]
        - !Ref AWS::NoValue
      Layers:
        - !Ref WorkflowsLayer
      Environment:
        Variables:
          FLOWHOLD_PUBLIC_URL: !If
            - HasPublicUrl
            - !Ref PublicUrl
            - !Sub https://${HttpApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}
          FLOWHOLD_TIMEOUT_FUNCTION_ARN: !GetAtt TimeoutFunction.Arn
          FLOWHOLD_TIMER_GROUP: !Ref TimerGroup
          FLOWHOLD_TIMER_ROLE_ARN: !GetAtt TimerRole.Arn
          FLOWHOLD_DEAD_LETTER_QUEUE_ARN: !GetAtt DeadLetterQueue.Arn
          FLOWHOLD_EVENT_BUS: !Ref EventBus
          FLOWHOLD_BUCKET: !If [HasBucket, !Select [0, [!Ref BlobBucket, !Ref BlobBucketPolicy]], ""]
          FLOWHOLD_MAX_MEMORY_BYTES: !Ref MaxMemoryBytes
          FLOWHOLD_EMAIL_FROM: !Ref EmailFrom
          FLOWHOLD_ALLOWED_EMAIL_DOMAINS: !Ref AllowedEmailDomains
          FLOWHOLD_SECRETS_PREFIX: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
          FLOWHOLD_NODE_ENVIRONMENT: !Ref NodeEnvironment
          FLOWHOLD_ALLOWED_HOSTS: !Ref AllowedHosts
          FLOWHOLD_ALLOWED_FUNCTIONS: !Ref AllowedFunctions
      EventInvokeConfig:
        DestinationConfig:
          OnFailure: {Type: SQS, Destination: !GetAtt DeadLetterQueue.Arn}
      Events:
        ExpenseReport:
          Type: ScheduleV2
          Properties:
            Name: !Sub ${AWS::StackName}-report
            State: !Ref ExampleSchedule
            ScheduleExpression: cron(0 7 * * ? *)
            ScheduleExpressionTimezone: UTC
            DeadLetterConfig: {Arn: !GetAtt DeadLetterQueue.Arn}
            # Scheduler fills in the last two, by which a doubled delivery starts one run.
            Input: >-
              {"processId": "expense", "threadId": "report",
              "scheduleArn": "<aws.scheduler.schedule-arn>",
              "scheduledTime": "<aws.scheduler.scheduled-time>"}

  ResumeFunction:
    Type: AWS::Serverless::Function
    Properties:
      FunctionName: !Sub ${AWS::StackName}-resume
      Description: Carries a run on, and carries out its side effects.
      CodeUri: functions/resume
      Role: !GetAtt ResumeRole.Arn
      MemorySize: !Ref WorkerMemorySize
      Timeout: 900
      LoggingConfig: {LogGroup: !Ref ResumeLogs}
      VpcConfig: !If
        - HasVpc
        - SubnetIds: !Split [",", !Ref SubnetIds]
          SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]
        - !Ref AWS::NoValue
      Layers:
        - !Ref WorkflowsLayer
      Environment:
        Variables:
          FLOWHOLD_PUBLIC_URL: !If
            - HasPublicUrl
            - !Ref PublicUrl
            - !Sub https://${HttpApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}
          FLOWHOLD_TIMEOUT_FUNCTION_ARN: !GetAtt TimeoutFunction.Arn
          FLOWHOLD_TIMER_GROUP: !Ref TimerGroup
          FLOWHOLD_TIMER_ROLE_ARN: !GetAtt TimerRole.Arn
          FLOWHOLD_DEAD_LETTER_QUEUE_ARN: !GetAtt DeadLetterQueue.Arn
          FLOWHOLD_EVENT_BUS: !Ref EventBus
          FLOWHOLD_BUCKET: !If [HasBucket, !Select [0, [!Ref BlobBucket, !Ref BlobBucketPolicy]], ""]
          FLOWHOLD_MAX_MEMORY_BYTES: !Ref MaxMemoryBytes
          FLOWHOLD_EMAIL_FROM: !Ref EmailFrom
          FLOWHOLD_ALLOWED_EMAIL_DOMAINS: !Ref AllowedEmailDomains
          FLOWHOLD_SECRETS_PREFIX: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
          FLOWHOLD_NODE_ENVIRONMENT: !Ref NodeEnvironment
          FLOWHOLD_ALLOWED_HOSTS: !Ref AllowedHosts
          FLOWHOLD_ALLOWED_FUNCTIONS: !Ref AllowedFunctions
      EventInvokeConfig:
        DestinationConfig:
          OnFailure: {Type: SQS, Destination: !GetAtt DeadLetterQueue.Arn}

  TimeoutFunction:
    Type: AWS::Serverless::Function
    Properties:
      FunctionName: !Sub ${AWS::StackName}-timeout
      Description: Commits a run's deadline when its timer fires.
      CodeUri: functions/timeout
      Role: !GetAtt TimeoutRole.Arn
      MemorySize: 512
      Timeout: 60
      LoggingConfig: {LogGroup: !Ref TimeoutLogs}
      EventInvokeConfig:
        DestinationConfig:
          OnFailure: {Type: SQS, Destination: !GetAtt DeadLetterQueue.Arn}

  SweepFunction:
    Type: AWS::Serverless::Function
    Properties:
      FunctionName: !Sub ${AWS::StackName}-sweep
      Description: Finds overdue work each minute.
      CodeUri: functions/sweep
      Role: !GetAtt SweepRole.Arn
      MemorySize: 512
      Timeout: 60
      LoggingConfig: {LogGroup: !Ref SweepLogs}
      EventInvokeConfig:
        MaximumRetryAttempts: 0 # the next minute's sweep is the retry
        DestinationConfig:
          OnFailure: {Type: SQS, Destination: !GetAtt DeadLetterQueue.Arn}
      Events:
        EachMinute:
          Type: ScheduleV2
          Properties:
            OmitName: true
            ScheduleExpression: rate(1 minute)
            DeadLetterConfig: {Arn: !GetAtt DeadLetterQueue.Arn}

  # Schedules and events

  TimerGroup:
    Type: AWS::Scheduler::ScheduleGroup
    Properties:
      Name: !Sub ${AWS::StackName}-timers

  ScheduleGroup:
    Type: AWS::Scheduler::ScheduleGroup
    Properties:
      Name: !Sub ${AWS::StackName}-schedules

  EventBus:
    Type: AWS::Events::EventBus
    Properties:
      Name: !Ref AWS::StackName

  DeadLetterQueue:
    Type: AWS::SQS::Queue
    DeletionPolicy: Delete
    UpdateReplacePolicy: Retain
    Properties:
      MessageRetentionPeriod: 1209600 # 14 days, the most that SQS allows
      SqsManagedSseEnabled: true

  # Permissions. Your own nodes' go in the parameter NodePolicyArn.

  FunctionPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: What all five functions need
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: lambda:InvokeFunction
            Resource: !Sub arn:${AWS::Partition}:lambda:${AWS::Region}:${AWS::AccountId}:function:${AWS::StackName}-resume
          - !If
            - HasKmsKey
            - Effect: Allow
              Action: kms:Decrypt
              Resource: !Ref KmsKeyArn
              Condition:
                StringEquals: {kms:ViaService: !Sub "dynamodb.${AWS::Region}.amazonaws.com"}
            - !Ref AWS::NoValue
          - !If
            - HasKmsKey
            - Effect: Allow # whatever UseBucket says, since objects outlast it
              Action: kms:Decrypt
              Resource: !Ref KmsKeyArn
              Condition:
                StringEquals: {kms:ViaService: !Sub "s3.${AWS::Region}.amazonaws.com"}
            - !Ref AWS::NoValue
          - !If
            - IsTraced
            - Effect: Allow
              Action: [xray:PutTraceSegments, xray:PutTelemetryRecords]
              Resource: "*" # X-Ray has no narrower resource
            - !Ref AWS::NoValue

  WorkerPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: What the two functions that run nodes need
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action:
              - dynamodb:GetItem
              - dynamodb:PutItem
              - dynamodb:UpdateItem
              - dynamodb:DeleteItem
              - dynamodb:Query
              - dynamodb:BatchGetItem
              - dynamodb:BatchWriteItem
            Resource: !GetAtt ExecutionsTable.Arn
          - Effect: Allow
            Action: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:DeleteItem]
            Resource: !GetAtt PinnedDataTable.Arn
          - Effect: Allow
            Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
            Resource: !GetAtt CatalogTable.Arn
          - Effect: Allow
            Action: [scheduler:CreateSchedule, scheduler:DeleteSchedule]
            Resource: !Sub arn:${AWS::Partition}:scheduler:${AWS::Region}:${AWS::AccountId}:schedule/${TimerGroup}/*
          - Effect: Allow
            Action: iam:PassRole
            Resource: !GetAtt TimerRole.Arn
            Condition:
              StringEquals: {iam:PassedToService: scheduler.amazonaws.com}
          - Effect: Allow
            Action: events:PutEvents
            Resource: !GetAtt EventBus.Arn
          - Effect: Allow
            Action: [s3:GetObject, s3:DeleteObject]
            Resource: !Sub ${FileBucket.Arn}/*
          - Effect: Allow
            Action: s3:PutObject
            Resource: !Sub ${FileBucket.Arn}/runs/*
          - Effect: Allow # without it, S3 says of a missing object that access is denied
            Action: s3:ListBucket
            Resource: !GetAtt FileBucket.Arn
          - Effect: Allow
            Action: secretsmanager:GetSecretValue
            Resource: !Sub
              - arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${Prefix}/*
              - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
          - Effect: Allow
            Action: ssm:GetParameter
            Resource: !Sub
              - arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/${Prefix}/*
              - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
          - !If
            - HasKmsKey
            - Effect: Allow
              Action: kms:Decrypt
              Resource: !Ref KmsKeyArn
              Condition:
                StringEquals:
                  kms:ViaService:
                    - !Sub secretsmanager.${AWS::Region}.amazonaws.com
                    - !Sub ssm.${AWS::Region}.amazonaws.com
            - !Ref AWS::NoValue
          - !If
            - HasKmsKey
            - Effect: Allow # to put an object in the bucket
              Action: kms:GenerateDataKey
              Resource: !Ref KmsKeyArn
              Condition:
                StringEquals: {kms:ViaService: !Sub "s3.${AWS::Region}.amazonaws.com"}
            - !Ref AWS::NoValue
          - !If
            - HasEmailFrom
            - Effect: Allow
              Action: ses:SendEmail
              Resource:
                - !Sub arn:${AWS::Partition}:ses:${AWS::Region}:${AWS::AccountId}:identity/*
                - !Sub arn:${AWS::Partition}:ses:${AWS::Region}:${AWS::AccountId}:configuration-set/*
              Condition:
                StringEquals: {ses:FromAddress: !Ref EmailFrom}
            - !Ref AWS::NoValue
          - !If
            - HasAllowedFunctions
            - Effect: Allow
              Action: lambda:InvokeFunction
              Resource: !Split [",", !Ref AllowedFunctionArns]
            - !Ref AWS::NoValue
          - !If
            - HasVpc
            - Effect: Allow # Lambda makes its network interfaces under the function's role
              Action:
                - ec2:AssignPrivateIpAddresses
                - ec2:CreateNetworkInterface
                - ec2:DeleteNetworkInterface
                - ec2:DescribeNetworkInterfaces
                - ec2:DescribeSubnets
                - ec2:UnassignPrivateIpAddresses
              Resource: "*"
            - !Ref AWS::NoValue
          - !If
            - HasVpc
            - Effect: Deny # only calls from the function's own code carry this key
              Action:
                - ec2:AssignPrivateIpAddresses
                - ec2:CreateNetworkInterface
                - ec2:DeleteNetworkInterface
                - ec2:UnassignPrivateIpAddresses
              Resource: "*"
              Condition:
                ArnLike:
                  lambda:SourceFunctionArn: !Sub arn:${AWS::Partition}:lambda:${AWS::Region}:${AWS::AccountId}:function:*
            - !Ref AWS::NoValue

  ApiRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}
      ManagedPolicyArns:
        - !Ref FunctionPolicy
      Policies:
        - PolicyName: own
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt ApiLogs.Arn
              - Effect: Allow # a presigned URL acts in this role too
                Action: [s3:GetObject, s3:PutObject]
                Resource: !Sub ${FileBucket.Arn}/*
              - Effect: Allow # without it, S3 says of a missing object that access is denied
                Action: s3:ListBucket
                Resource: !GetAtt FileBucket.Arn
              - Effect: Allow
                Action:
                  - dynamodb:GetItem
                  - dynamodb:PutItem
                  - dynamodb:DeleteItem
                  - dynamodb:Query
                  - dynamodb:BatchGetItem
                  - dynamodb:BatchWriteItem
                Resource: !GetAtt ExecutionsTable.Arn
              - Effect: Allow
                Action: dynamodb:Query
                Resource:
                  - !Sub ${ExecutionsTable.Arn}/index/byStatus
                  - !Sub ${ExecutionsTable.Arn}/index/byProcess
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:Query]
                Resource:
                  - !GetAtt PinnedDataTable.Arn
                  - !GetAtt CatalogTable.Arn
              - Effect: Allow # a retry reads the record and the deputies in one call
                Action: dynamodb:BatchGetItem
                Resource: !GetAtt CatalogTable.Arn
              - Effect: Allow
                Action:
                  - scheduler:CreateSchedule
                  - scheduler:UpdateSchedule
                  - scheduler:DeleteSchedule
                Resource: !Sub arn:${AWS::Partition}:scheduler:${AWS::Region}:${AWS::AccountId}:schedule/${ScheduleGroup}/*
              - Effect: Allow
                Action: iam:PassRole
                Resource: !GetAtt ScheduleRole.Arn
                Condition:
                  StringEquals: {iam:PassedToService: scheduler.amazonaws.com}
              - !If
                - HasKmsKey
                - Effect: Allow # to put an object in the bucket
                  Action: kms:GenerateDataKey
                  Resource: !Ref KmsKeyArn
                  Condition:
                    StringEquals: {kms:ViaService: !Sub "s3.${AWS::Region}.amazonaws.com"}
                - !Ref AWS::NoValue
              # Of the secrets, only those that verify a caller.
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource:
                  - !Sub
                    - arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${Prefix}/.sign-in-*
                    - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
                  - !Sub
                    - arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${Prefix}/*/.slack-*
                    - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
                  - !Sub
                    - arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${Prefix}/*/webhooks/*
                    - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
              - Effect: Allow
                Action: ssm:GetParameter
                Resource:
                  - !Sub
                    - arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/${Prefix}/.sign-in
                    - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
                  - !Sub
                    - arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/${Prefix}/*/.slack
                    - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
                  - !Sub
                    - arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/${Prefix}/*/webhooks/*
                    - Prefix: !If [HasSecretsPrefix, !Ref SecretsPrefix, !Ref AWS::StackName]
              - !If
                - HasKmsKey
                - Effect: Allow
                  Action: kms:Decrypt
                  Resource: !Ref KmsKeyArn
                  Condition:
                    StringEquals:
                      kms:ViaService:
                        - !Sub secretsmanager.${AWS::Region}.amazonaws.com
                        - !Sub ssm.${AWS::Region}.amazonaws.com
                - !Ref AWS::NoValue

  RunRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}
      ManagedPolicyArns:
        - !Ref FunctionPolicy
        - !Ref WorkerPolicy
        - !If [HasNodePolicy, !Ref NodePolicyArn, !Ref AWS::NoValue]
      Policies:
        - PolicyName: own
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt RunLogs.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt DeadLetterQueue.Arn

  ResumeRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}
      ManagedPolicyArns:
        - !Ref FunctionPolicy
        - !Ref WorkerPolicy
        - !If [HasNodePolicy, !Ref NodePolicyArn, !Ref AWS::NoValue]
      Policies:
        - PolicyName: own
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt ResumeLogs.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt DeadLetterQueue.Arn
              - Effect: Allow # to find the children of a run that is erased, and a batch's runs
                Action: dynamodb:Query
                Resource:
                  - !Sub ${ExecutionsTable.Arn}/index/byStatus
                  - !Sub ${ExecutionsTable.Arn}/index/byProcess

  TimeoutRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}
      ManagedPolicyArns:
        - !Ref FunctionPolicy
      Policies:
        - PolicyName: own
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt TimeoutLogs.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt DeadLetterQueue.Arn
              - Effect: Allow
                Action:
                  - dynamodb:GetItem
                  - dynamodb:PutItem
                  - dynamodb:DeleteItem
                  - dynamodb:BatchGetItem
                  - dynamodb:BatchWriteItem
                Resource: !GetAtt ExecutionsTable.Arn
              - Effect: Allow # an escalation goes to a deputy, if there is one
                Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
                Resource: !GetAtt CatalogTable.Arn

  SweepRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}
      ManagedPolicyArns:
        - !Ref FunctionPolicy
      Policies:
        - PolicyName: own
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt SweepLogs.Arn
              - Effect: Allow
                Action: s3:DeleteObject
                Resource: !Sub ${FileBucket.Arn}/*
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt DeadLetterQueue.Arn
              - Effect: Allow
                Action:
                  - dynamodb:GetItem
                  - dynamodb:PutItem
                  - dynamodb:DeleteItem
                  - dynamodb:BatchGetItem
                  - dynamodb:BatchWriteItem
                Resource: !GetAtt ExecutionsTable.Arn
              - Effect: Allow
                Action: dynamodb:Query
                Resource: !Sub ${ExecutionsTable.Arn}/index/due
              - Effect: Allow # to see whether a blob's owner came to hold it
                Action: dynamodb:GetItem
                Resource:
                  - !GetAtt PinnedDataTable.Arn
                  - !GetAtt CatalogTable.Arn

  TimerRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: sts:AssumeRole
            Principal: {Service: scheduler.amazonaws.com}
            Condition:
              StringEquals:
                aws:SourceAccount: !Ref AWS::AccountId
                aws:SourceArn: !GetAtt TimerGroup.Arn
      Policies:
        - PolicyName: own
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: lambda:InvokeFunction
                Resource: !GetAtt TimeoutFunction.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt DeadLetterQueue.Arn

  ScheduleRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: sts:AssumeRole
            Principal: {Service: scheduler.amazonaws.com}
            Condition:
              StringEquals:
                aws:SourceAccount: !Ref AWS::AccountId
                aws:SourceArn: !GetAtt ScheduleGroup.Arn
      Policies:
        - PolicyName: own
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: lambda:InvokeFunction
                Resource: !Sub arn:${AWS::Partition}:lambda:${AWS::Region}:${AWS::AccountId}:function:${AWS::StackName}-run
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt DeadLetterQueue.Arn

  # Logs

  AccessLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/vendedlogs/${AWS::StackName}-access
      RetentionInDays: !Ref LogRetentionDays

  ApiLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-api
      RetentionInDays: !Ref LogRetentionDays

  RunLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-run
      RetentionInDays: !Ref LogRetentionDays

  ResumeLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-resume
      RetentionInDays: !Ref LogRetentionDays

  TimeoutLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-timeout
      RetentionInDays: !Ref LogRetentionDays

  SweepLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-sweep
      RetentionInDays: !Ref LogRetentionDays

  # Alarms

  # Not encrypted: CloudWatch cannot publish under the key that AWS manages for SNS.
  AlarmTopic:
    Type: AWS::SNS::Topic

  AlarmSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasAlarmEmail
    Properties: {TopicArn: !Ref AlarmTopic, Protocol: email, Endpoint: !Ref AlarmEmail}

  DeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: An invocation or a schedule failed for good. Read the dead-letter queue.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt DeadLetterQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  OverdueWorkAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Work is over five minutes late, or the sweep has stopped.
      Namespace: Flowhold
      MetricName: OverdueSeconds
      Dimensions: [{Name: service, Value: !Ref AWS::StackName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 300
      TreatMissingData: breaching
      AlarmActions: [!Ref AlarmTopic]

  SweepItemErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The sweep could not deal with an item. Its log names the item.
      Namespace: Flowhold
      MetricName: SweepErrors
      Dimensions: [{Name: service, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  NotificationsFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Someone was not told of a task. The log names the run.
      Namespace: Flowhold
      MetricName: NotificationsFailed
      Dimensions: [{Name: service, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  CleanupsFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A run failed with clean-up left to do. The log names the run.
      Namespace: Flowhold
      MetricName: CleanupsFailed
      Dimensions: [{Name: service, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  ApiErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The API answered with a server error.
      Namespace: AWS/ApiGateway
      MetricName: 5xx
      Dimensions: [{Name: ApiId, Value: !Ref HttpApi}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  RunErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The run function raised, timed out or ran out of memory.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref RunFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  ResumeErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The resume function raised, timed out or ran out of memory.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref ResumeFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  ResumeThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Runs are waiting for Lambda concurrency, which the account has used up.
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions: [{Name: FunctionName, Value: !Ref ResumeFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  TimeoutErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The timeout function raised, timed out or ran out of memory.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref TimeoutFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  SweepErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The sweep function raised, timed out or ran out of memory.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref SweepFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

Outputs:
  ApiUrl:
    Description: The API's address
    Value: !Sub https://${HttpApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}
  FirstKeyCommand:
    Description: Makes the first admin key
    Value: !Sub flowhold keys bootstrap --stack ${AWS::StackName} --region ${AWS::Region}
  CatalogTableName:
    Description: The table of definitions, API keys and schedules
    Value: !Ref CatalogTable
  ExecutionsTableName:
    Description: The table of runs
    Value: !Ref ExecutionsTable
  PinnedDataTableName:
    Description: The table of pinned data
    Value: !Ref PinnedDataTable
  BucketName:
    Condition: HasBucket
    Description: The bucket of large memories
    Value: !Ref BlobBucket
  FileBucketName:
    Description: The bucket of files
    Value: !Ref FileBucket
  RunFunctionArn:
    Description: The target of direct calls, and of your own schedules and rules
    Value: !GetAtt RunFunction.Arn
  RunRoleArn:
    Description: One of the two roles that nodes run as
    Value: !GetAtt RunRole.Arn
  ResumeRoleArn:
    Description: The other role that nodes run as
    Value: !GetAtt ResumeRole.Arn
  EventBusName:
    Description: Where runs' events are published
    Value: !Ref EventBus
  DeadLetterQueueUrl:
    Description: Invocations and schedules that failed for good
    Value: !Ref DeadLetterQueue
  AlarmTopicArn:
    Description: Where alarms are sent
    Value: !Ref AlarmTopic
