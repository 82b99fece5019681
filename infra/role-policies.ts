/** Puts a function's grants into policies that IAM's limits allow. */
import { Validations } from 'aws-cdk-lib';
import {
  type AddToPrincipalPolicyResult,
  ArnPrincipal,
  type IRole,
  ManagedPolicy,
  Policy,
  PolicyStatement,
} from 'aws-cdk-lib/aws-iam';
import { DependencyGroup } from 'constructs';
import { usageError } from '../engine/errors.ts';
import { deployedSizer, LOW_GUESS_BYTES } from './deployed-size.ts';

/** Of all the inline policies of a role together. */
const MAX_INLINE_CHARACTERS = 10_240;
/** A managed policy may have 6,144. In the inline one, this leaves room for what the user grants. */
const POLICY_CHARACTERS = 6000;
/** IAM's default quota for a role. */
const MAX_MANAGED_POLICIES = 10;
const HIGH_GUESS_BYTES = 160;

/**
 * A grantee that collects grants for a role. They get policies of their own, so that cdk-nag still reports any wildcard
 * that a user adds to the role.
 */
export class RoleGrants extends ArnPrincipal {
  readonly #role: IRole;
  /** One statement for each set of actions and conditions. */
  readonly #statements = new Map<string, { statement: PolicyStatement; resources: Set<string> }>();

  constructor(role: IRole) {
    super(role.roleArn);
    this.#role = role;
  }

  override addToPrincipalPolicy(statement: PolicyStatement): AddToPrincipalPolicyResult {
    const key = JSON.stringify([statement.actions, statement.conditions]);
    const resources = new Set([...(this.#statements.get(key)?.resources ?? []), ...statement.resources]);
    this.#statements.set(key, { statement, resources });
    return { statementAdded: true, policyDependable: new DependencyGroup(this.#role) };
  }

  /** The first policy is inline, and what does not fit into it goes into managed ones. */
  attach(): void {
    const role = this.#role;
    const [inline, ...managed] = this.#pack();
    if (managed.length > MAX_MANAGED_POLICIES) {
      throw usageError(
        `${role.node.path} would need ${managed.length} managed policies, and IAM allows ${MAX_MANAGED_POLICIES}. ` +
          'Read several folders with one glob, or divide the sources and outputs between pipelines.',
      );
    }
    const policies = [
      new Policy(role, 'Pipeline', { roles: [role], statements: inline }),
      ...managed.map((statements, i) => new ManagedPolicy(role, `Pipeline${i + 2}`, { roles: [role], statements })),
    ];
    for (const policy of policies) {
      Validations.of(policy).acknowledge({
        id: 'AwsSolutions-IAM5',
        reason: 'Objects are named as the pipeline runs, so each S3 grant covers a prefix. No action has a wildcard.',
      });
    }
    role.node.addValidation({ validate: () => inlineExcess(role) });
  }

  #pack(): PolicyStatement[][] {
    const sizeOf = deployedSizer(this.#role, HIGH_GUESS_BYTES);
    const policies: PolicyStatement[][] = [[]];
    let room = POLICY_CHARACTERS;
    for (const { statement, resources } of this.#statements.values()) {
      const overhead = sizeOf({ ...statement.copy({ resources: [] }).toStatementJson(), Resource: [] }) + 1;
      let open: PolicyStatement | undefined;
      for (const resource of resources) {
        const size = sizeOf(resource) + 1;
        if (size + (open ? 0 : overhead) > room) {
          policies.push([]);
          [room, open] = [POLICY_CHARACTERS, undefined];
        }
        if (!open) {
          policies.at(-1)!.push((open = statement.copy({ resources: [] })));
          room -= overhead;
        }
        open.addResources(resource);
        room -= size;
      }
    }
    return policies;
  }
}

/** IAM would say so only in the middle of the deploy. */
function inlineExcess(role: IRole): string[] {
  const sizeOf = deployedSizer(role, LOW_GUESS_BYTES);
  const policies = role.node.children.filter((child) => child instanceof Policy);
  const size = policies.reduce((sum, { document }) => sum + (document.isEmpty ? 0 : sizeOf(document)), 0);
  if (size <= MAX_INLINE_CHARACTERS) return [];
  return [
    `Its inline policies would take about ${size} characters, and IAM allows 10,240. ` +
      'Put some of your own grants into a ManagedPolicy, and attach that to the role.',
  ];
}
