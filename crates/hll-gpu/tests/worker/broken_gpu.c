// Preloaded over the OpenCL loader, this presents the first GPUS devices as GPUs, and breaks the first
// BROKEN devices in the way that FAULT names.
#define _GNU_SOURCE
#define CL_TARGET_OPENCL_VERSION 120
#include <CL/cl.h>
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static int is_among_first(cl_device_id device, const char *variable) {
    cl_platform_id platform;
    cl_device_id devices[8];
    cl_uint count;
    REAL(clGetDeviceInfo)(device, CL_DEVICE_PLATFORM, sizeof platform, &platform, NULL);
    clGetDeviceIDs(platform, CL_DEVICE_TYPE_ALL, 8, devices, &count);
    for (cl_uint number = 0; number < count && number < 8; number++)
        if (devices[number] == device) return (int)number < atoi(getenv(variable));
    return 0;
}

static int has_fault(cl_device_id device, const char *fault) {
    return strcmp(getenv("FAULT"), fault) == 0 && is_among_first(device, "BROKEN");
}

cl_int clGetDeviceInfo(cl_device_id device, cl_device_info name, size_t size, void *value,
                       size_t *written) {
    if (name != CL_DEVICE_TYPE && has_fault(device, "unanswering")) return CL_OUT_OF_RESOURCES;
    cl_int status = REAL(clGetDeviceInfo)(device, name, size, value, written);
    if (name == CL_DEVICE_TYPE && value && is_among_first(device, "GPUS"))
        *(cl_device_type *)value = CL_DEVICE_TYPE_GPU;
    return status;
}

cl_command_queue clCreateCommandQueue(cl_context context, cl_device_id device,
                                      cl_command_queue_properties properties, cl_int *status) {
    if (has_fault(device, "unavailable")) {
        *status = CL_OUT_OF_RESOURCES;
        return NULL;
    }
    return REAL(clCreateCommandQueue)(context, device, properties, status);
}

// A "narrow" device allows its kernels fewer work-items in a group than it says that it can run.
#define NARROW_GROUP 48

cl_int clGetKernelWorkGroupInfo(cl_kernel kernel, cl_device_id device, cl_kernel_work_group_info name,
                                size_t size, void *value, size_t *written) {
    cl_int status = REAL(clGetKernelWorkGroupInfo)(kernel, device, name, size, value, written);
    if (name == CL_KERNEL_WORK_GROUP_SIZE && value && has_fault(device, "narrow"))
        *(size_t *)value = NARROW_GROUP;
    return status;
}

cl_int clEnqueueNDRangeKernel(cl_command_queue queue, cl_kernel kernel, cl_uint dimensions,
                              const size_t *offset, const size_t *global, const size_t *local,
                              cl_uint awaited_count, const cl_event *awaited, cl_event *event) {
    cl_device_id device;
    clGetCommandQueueInfo(queue, CL_QUEUE_DEVICE, sizeof device, &device, NULL);
    if (has_fault(device, "narrow") && *local > NARROW_GROUP) return CL_INVALID_WORK_GROUP_SIZE;
    if (has_fault(device, "crashing")) abort();
    if (has_fault(device, "miscounting")) return CL_SUCCESS;
    return REAL(clEnqueueNDRangeKernel)(queue, kernel, dimensions, offset, global, local,
                                        awaited_count, awaited, event);
}
